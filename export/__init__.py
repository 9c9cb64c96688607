"""From a frozen network to flight code, and from a user's ONNX file to either."""

from gcnet.export.checked_files import to_c, to_image, to_onnx
from gcnet.export.delivery import Budget, Delivery, deliver
from gcnet.export.importing import convert, import_network

__all__ = ["Budget", "Delivery", "convert", "deliver", "import_network", "to_c", "to_image", "to_onnx"]
