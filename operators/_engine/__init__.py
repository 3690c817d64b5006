"""The streaming engine that every entry point runs: holds samples, windows the gaps, reports the repairs."""

from .engine import Engine
from .ledger import Counters
from .settings import Settings

__all__ = ["Counters", "Engine", "Settings"]
