"""The study of Origer and Izzo, *Closing the gap*, behind ``gcnet reproduce``."""

from gcnet.study.stages import reproduce

__all__ = ["reproduce"]
