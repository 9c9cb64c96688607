"""From a frozen network to flight code, and from a user's ONNX file to either."""

from gcnet.export.forms import to_c, to_image, to_onnx

__all__ = ["to_c", "to_image", "to_onnx"]
