"""SubRip and WebVTT: each cue is a gap."""

import re
from collections.abc import Iterator

from burstmend._files.text import ListError, quote

from . import limits
from .rows import Row
from .times import Time

_CLOCK = r"(?:\d+:){1,2}\d+(?:[.,]\d+)?"
_TIMING = re.compile(rf"({_CLOCK})\s*-->\s*({_CLOCK})(?:\s.*)?")
_MEANT_AS_TIMING = re.compile(rf".*-->|{_CLOCK}\W+{_CLOCK}")


def looks_like_subtitles(text: str) -> bool:
    return re.search(rf"(?m)^\s?WEBVTT|^[ \t]*{_CLOCK}\s*-->", text[:100_000]) is not None


def subtitle_rows(text: str) -> Iterator[Row]:
    limits.check_rough_count(text, "-->")
    lines = [line.strip() for line in text.split("\n")] + [""]
    for number, line in enumerate(lines, 1):
        if timing := _TIMING.fullmatch(line):
            start, end = (Time(number, clock, "seconds") for clock in timing.groups())
            yield Row(start, end, label=lines[number])
        elif _MEANT_AS_TIMING.match(line):
            raise ListError(f"expected 00:00:01,500 --> 00:00:01,520, not {quote(line)}", number)
