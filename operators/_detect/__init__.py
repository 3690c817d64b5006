"""Finding dropouts in a stream."""

from ._detector import KINDS, Detector

__all__ = ["KINDS", "Detector"]
