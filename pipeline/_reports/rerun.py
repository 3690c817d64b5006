"""The command that repeats a repair, to which the review page adds its gap list."""

import os
import shlex
import subprocess
from collections.abc import Iterable
from typing import NamedTuple


class Rerun(NamedTuple):
    words: tuple[str, ...]
    fills_lost_packets: bool = False  # the input shows them itself, whatever a list says


def shell_line(words: Iterable[str]) -> str:
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
