"""Recordings, as files and as pipes."""

from .info import SoundInfo
from .pcm import RAW_FORMATS
from .reader import Reader, open_reader
from .writer import Writer, open_writer

__all__ = ["RAW_FORMATS", "Reader", "SoundInfo", "Writer", "open_reader", "open_writer"]
