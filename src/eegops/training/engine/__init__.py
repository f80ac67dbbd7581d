"""From windows to a network: the compiled step, its loop, and export."""
