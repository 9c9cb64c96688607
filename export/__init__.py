"""Freeze a network to ONNX and to dependency-free C."""
