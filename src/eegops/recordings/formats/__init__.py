"""One module for each signal format."""
