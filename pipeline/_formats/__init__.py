"""Recordings and gap lists, as files and as pipes."""

from .atomic import atomic_output, refuse_same_file
from .gap_lists import read_gaps
from .info import SoundInfo
from .pcm import RAW_FORMATS
from .reader import Reader, open_reader
from .writer import Writer, open_writer

__all__ = [
    "RAW_FORMATS",
    "Reader",
    "SoundInfo",
    "Writer",
    "atomic_output",
    "open_reader",
    "open_writer",
    "read_gaps",
    "refuse_same_file",
]
