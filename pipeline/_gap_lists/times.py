"""Times in a table, however their numbers are spelled."""

import re
from typing import Literal, NamedTuple

from burstmend._files.text import ListError, Place, quote

Unit = Literal["seconds", "milliseconds", "frames"]
UNITS: dict[str, Unit] = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), "seconds"),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), "milliseconds"),
    **dict.fromkeys(("frame", "frames", "sample", "samples"), "frames"),
}
_MAX_FRAME = 2**53
_TIME = re.compile(
    r"(?P<sign>[-+]?)(?P<clock>(?:\d{1,9}:){0,2})"
    r"(?P<digits>\d{1,3}(?:[ '’]\d{3}){1,5}(?:[.,]\d{0,30})?|\d{1,3}(?:,\d{3}){1,5}(?:\.\d{0,30})?"
    r"|\d{1,3}(?:\.\d{3}){1,5}(?:,\d{0,30})?|\d{1,30}(?:[.,]\d{0,30})?|[.,]\d{1,30})"
    rf"(?P<exponent>e[-+]?\d{{1,3}})? ?(?P<unit>{'|'.join(UNITS)})?",
    re.IGNORECASE,
)
_READS_BOTH_WAYS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_OTHER_MARK = {".": ",", ",": "."}


def is_time(text: str) -> bool:
    return _TIME.fullmatch(text) is not None


def is_whole(text: str) -> bool:
    """Written as a count or a row number would be."""
    return re.fullmatch(r"\d+(?:[.,]0*)?", text) is not None


class Time(NamedTuple):
    place: Place
    text: str
    unit: Unit | None = None  # as its column states it
    rate: float | None = None  # at which frames were counted, if the list says so


class TimeReader:
    """Turns times into frames. It sees all first, as the others tell whether 1,234 is about 1 or 1000."""

    def __init__(self, times: list[Time], rate: float) -> None:
        self._frames_per = {"seconds": rate, "milliseconds": rate / 1000, "frames": 1}
        self._decimal_marks: set[str] = set()
        self._grouping_marks: set[str] = set()
        for time in times:
            parts = self._parse(time)
            digits = parts["digits"]
            mark = _last_mark(digits)
            if not mark:
                continue
            if digits.count(mark) > 1:
                self._grouping_marks.add(mark)
            elif not _reads_both_ways(parts):
                self._decimal_marks.add(mark)
            elif time.unit == "frames" and not digits.endswith("000"):
                self._grouping_marks.add(mark)  # frames are whole

    @staticmethod
    def _parse(time: Time) -> re.Match[str]:
        if parts := _TIME.fullmatch(time.text):
            return parts
        raise ListError(f"{quote(time.text)} is not a time; write it like 1.25 or 0:01.25", time.place)

    def _is_grouped(self, time: Time, mark: str, unit: Unit) -> bool:
        """Whether the mark in a number like 1,234 separates thousands."""
        if unit == "frames" and mark in self._grouping_marks:
            return True
        is_usual = unit == "seconds" or (unit == "milliseconds" and mark == ".")
        is_doubted = mark in self._grouping_marks or _OTHER_MARK[mark] in self._decimal_marks
        if mark in self._decimal_marks or (is_usual and not is_doubted):
            return False
        raise ListError(
            f"{quote(time.text)} could hold a decimal mark or a thousands separator; "
            "write all numbers alike, without thousands separators",
            time.place,
        )

    def frames(self, time: Time) -> float:
        parts = self._parse(time)
        digits = re.sub("[ '’]", "", parts["digits"])
        mark = _last_mark(digits)
        unit = UNITS.get((parts["unit"] or "").lower()) or ("seconds" if parts["clock"] else time.unit)
        unit = unit or "seconds"
        if mark:
            is_grouped = digits.count(mark) > 1 or (
                _reads_both_ways(parts) and self._is_grouped(time, mark, unit)
            )
            digits = digits.replace(_OTHER_MARK[mark], "").replace(mark, "" if is_grouped else ".")
        value = float(digits + (parts["exponent"] or ""))
        if unit == "frames" and value % 1:
            raise ListError(f"{quote(time.text)} is not a whole number of frames", time.place)
        for place, count in enumerate(parts["clock"].split(":")[-2::-1], 1):
            value += int(count) * 60**place
        if unit == "frames" and time.rate:
            value /= time.rate
            unit = "seconds"
        frames = value * self._frames_per[unit]
        if frames > _MAX_FRAME or (frames and parts["sign"] == "-"):
            raise ListError(f"{quote(time.text)} lies outside any recording", time.place)
        return frames


def _last_mark(digits: str) -> str:
    place = max(digits.rfind("."), digits.rfind(","))
    return digits[place] if place >= 0 else ""


def _reads_both_ways(parts: re.Match[str]) -> bool:
    return not (parts["clock"] or parts["exponent"]) and bool(_READS_BOTH_WAYS.fullmatch(parts["digits"]))
