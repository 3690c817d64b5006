"""Praat's TextGrid, in its long and its short text form."""

import re
from collections.abc import Iterator

from burstmend._files.text import ListError, quote

from . import limits
from .rows import Row
from .times import Time

# Both forms are the same strings and numbers; the long one has words and [indices] between them.
_VALUE = re.compile(r'"(?P<text>(?:[^"]|"")*+)"|(?<![^\s=])(?P<number>[-+.]?\d\S*)|!.*')
_GAP_TIER = re.compile(r"(gap|dropout)s?", re.IGNORECASE)
_PRAAT_SOUND_LABEL = "sounding"  # "To TextGrid (silences)" gives it to all that is not silent


def looks_like_textgrid(text: str) -> bool:
    return re.search(r'(?m)^\s?File type = "ooTextFile', text[:4096]) is not None


class _Values:
    def __init__(self, text: str) -> None:
        self._text = text
        self._matches = (match for match in _VALUE.finditer(text) if match.lastgroup)
        self._position = 0
        self._line = 1

    def _next(self, kind: str) -> str:
        match = next(self._matches, None)
        if match is None:
            raise ListError("the TextGrid is cut off", self._line)
        self._line += self._text.count("\n", self._position, match.start())
        self._position = match.start()
        if match.lastgroup != kind:
            raise ListError(f"expected a {kind}, not {quote(match[0])}", self._line)
        return match[kind]

    def text(self) -> str:
        return self._next("text").strip()

    def time(self) -> Time:
        number = self._next("number")
        return Time(self._line, "0" if number.startswith("-") else number, "seconds")

    def count(self) -> int:
        number = self._next("number")
        if not re.fullmatch(r"\d{1,18}", number):
            raise ListError(f"expected a count, not {quote(number)}", self._line)
        limits.check_count(int(number) // 2)  # an interval of good sound lies between two gaps
        return int(number)

    def skip_span(self) -> None:
        self.time()
        self.time()

    def is_exhausted(self) -> bool:
        return next(self._matches, None) is None


def _interval_tiers(text: str) -> Iterator[tuple[str, list[Row]]]:
    values = _Values(text)
    values.text()  # the file type
    if (kind := values.text()) != "TextGrid":
        raise ListError(f"this Praat file holds a {quote(kind)}, not a TextGrid")
    values.skip_span()
    for _ in range(values.count()):
        has_intervals = values.text() == "IntervalTier"
        name = values.text()
        values.skip_span()
        if has_intervals:
            yield (
                name,
                [Row(values.time(), values.time(), label=values.text()) for _ in range(values.count())],
            )
        else:
            for _ in range(values.count()):
                values.time()
                values.text()
    if not values.is_exhausted():
        raise ListError("the TextGrid holds more than its sizes say")


def _marked(intervals: list[Row]) -> list[Row]:
    return [row for row in intervals if row.label not in ("", _PRAAT_SOUND_LABEL)]


def textgrid_rows(text: str) -> list[Row]:
    """The intervals with a label, on the tier named "gaps" or else on the only tier that has any."""
    tiers = list(_interval_tiers(text))
    chosen = [tier for tier in tiers if _GAP_TIER.fullmatch(tier[0])]
    if not chosen:
        chosen = [tier for tier in tiers if _marked(tier[1])]
        if len(chosen) > 1:
            names = ", ".join(quote(name) for name, _ in chosen)
            raise ListError(f'which of the tiers {names} holds the gaps? Name it "gaps"')
    for name, intervals in chosen:
        if _marked(intervals) == intervals != []:
            message = f"every interval of the tier {quote(name)} has a label; leave the good sound unlabelled"
            raise ListError(message, intervals[0].start.place)
    return [row for _, intervals in chosen for row in _marked(intervals)]
