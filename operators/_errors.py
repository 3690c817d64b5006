"""The exceptions and the warning that burstmend raises on purpose."""


class BurstmendError(Exception):
    """Base of every error whose message is meant for the user, as one line."""


class ParameterError(BurstmendError, ValueError):
    """An option or an array that cannot be used."""


class FileError(BurstmendError):
    """A recording, gap list or report that cannot be read or written."""


class BurstmendWarning(UserWarning):
    """The job went on, but the user should know something."""
