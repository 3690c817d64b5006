"""Work that can pause: a live stream does a few steps in each block, and a file all of them at once."""

from collections.abc import Generator
from typing import TypeVar

_Result = TypeVar("_Result")

Steps = Generator[None, None, _Result]  # each step takes well under a millisecond


def run(steps: Steps[_Result]) -> _Result:
    while True:
        try:
            next(steps)
        except StopIteration as stop:
            return stop.value
