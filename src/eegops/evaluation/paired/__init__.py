"""Several models on the same patients: their scores, differences and errors, and a report."""
