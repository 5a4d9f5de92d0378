"""Lower ONNX models."""
