"""What the review page asks of a server: traces, detections and, for a folder, saving."""
