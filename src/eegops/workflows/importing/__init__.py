"""What `eegops import` reads and checks: the spec, the ONNX file, and how the two fit."""
