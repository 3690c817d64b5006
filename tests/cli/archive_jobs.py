"""A job that other processes can import. What it does is written in its input."""

import os
import warnings

from burstmend._files.atomic import atomic_output
from burstmend.operators._errors import BurstmendWarning, FileError


def shout(source, output):
    text = source.read_text()
    if text == "bad":
        raise FileError(f"{source.name} is bad")
    if text == "bug":
        raise KeyError(7)
    if text == "odd":
        warnings.warn(f"{source.name} is odd", BurstmendWarning, stacklevel=1)
    if output:
        with atomic_output(output, overwrite=True) as file:
            file.write(text.upper().encode())
            if text == "fatal":
                os._exit(9)
    return len(text)
