"""The promotion gate: its checks, the history of promotions, and rollback."""
