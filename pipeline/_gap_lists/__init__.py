"""Lists of gaps, as other programs and people write them."""

from .reader import read_gaps

__all__ = ["read_gaps"]
