"""Repairs ordinary sound from a spectrum learned around each gap."""

from .model import AdaptiveModel

__all__ = ["AdaptiveModel"]
