"""The exceptions and the warning that burstmend raises on purpose."""

import inspect
import warnings


class BurstmendError(Exception):
    """Base of every error whose message is meant for the user, as one line."""


class ParameterError(BurstmendError, ValueError):
    """An option or an array that cannot be used."""


class FileError(BurstmendError):
    """A recording, gap list or report that cannot be read or written."""


class BurstmendWarning(UserWarning):
    """The job went on, but the user should know something."""


def warn_caller(message: str) -> None:
    """Issue a `BurstmendWarning` that points at the user's own line."""
    level = 1
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ("burstmend", "streamz"):
        frame = frame.f_back
        level += 1
    warnings.warn(message, BurstmendWarning, stacklevel=level)
