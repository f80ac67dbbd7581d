"""The catalogue, downloads, quality checks, splits and windowed storage."""
