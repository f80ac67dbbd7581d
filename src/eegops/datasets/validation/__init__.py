"""What is expected of data, judged by Great Expectations."""
