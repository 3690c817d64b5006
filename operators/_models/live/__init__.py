"""Concealment of gaps that fall due before their context has arrived."""

from .model import LiveAdaptiveModel

__all__ = ["LiveAdaptiveModel"]
