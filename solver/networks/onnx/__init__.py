"""Lower an ONNX file to a network."""
