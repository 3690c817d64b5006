"""Errors and warnings that name their file."""

import errno
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from burstmend.operators._errors import BurstmendWarning, FileError

AnyPath = str | os.PathLike[str]


class UnreadableError(Exception):
    """The bytes are no recording that we can decode. The reader adds the name and a way out."""


def warn(name: str, message: str) -> None:
    warnings.warn(f"{name}: {message}", BurstmendWarning, stacklevel=2)


def position(frames: int, rate: int) -> str:
    return f"{frames / rate:.3f} s (frame {frames})"


def warn_cut_off(name: str, frames: int, expected_frames: int | None, rate: int) -> None:
    instead = "" if expected_frames is None else f" instead of {position(expected_frames, rate)}"
    warn(name, f"cut off: it ends at {position(frames, rate)}{instead}")


def descriptor_of(standard_stream: TextIO | None) -> int:
    if standard_stream is None:
        raise OSError(errno.EBADF, "it is closed")
    return standard_stream.fileno()


@contextmanager
def naming_os_errors(verb: str, name: AnyPath) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise  # the reader has had enough, which is no fault to report
    except OSError as error:
        raise FileError(f"cannot {verb} {name}: {error.strerror or error}") from error
