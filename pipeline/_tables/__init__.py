"""Logs and tables: rows of readings with a time, as a regular stream and back."""

from .reader import LOG_KINDS, LogReader, is_log, open_log
from .writer import log_writer

__all__ = ["LOG_KINDS", "LogReader", "is_log", "log_writer", "open_log"]
