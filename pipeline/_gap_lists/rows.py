"""One entry of a list as it was written, and its way to a `Gap`. Every format yields such rows."""

import re
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple, cast

from burstmend._files.problems import warn
from burstmend._files.text import ListError, Place, place_name, quote
from burstmend._sound.info import MAX_CHANNELS
from burstmend.operators._events import CAUSES, Cause, Gap

from . import limits
from .times import Time, TimeReader

HEADER_ADVICE = "name the columns start_s,end_s or start_frame,stop_frame"
_OUR_LABEL = re.compile(rf"({'|'.join(CAUSES)})(?: ch(\d+(?:,\d+)*))?(?:\s|$)")
_WHOLE_NUMBER = re.compile(r"(\d+|\d{1,3}(?:[ ']\d{3})+)(?:[.,]0)?")


class Row(NamedTuple):
    start: Time
    end: Time
    end_is_length: bool = False
    label: str = ""
    channels: str = ""  # counted from 1
    may_be_total: bool = False  # it is named like a spreadsheet's last row


def _channel_indices(text: str, place: Place) -> tuple[int, ...] | None:
    if text.lower() in ("", "all", "*"):
        return None
    numbers = re.split(r"[\s,;+]+", text.removesuffix(".0"))
    if not all(re.fullmatch(r"\d{1,4}", number) and 1 <= int(number) <= MAX_CHANNELS for number in numbers):
        raise ListError(f"channels are numbers from 1 to {MAX_CHANNELS}, not {quote(text)}", place)
    return tuple(sorted({int(number) - 1 for number in numbers}))


def _gap_of(row: Row, times: TimeReader) -> Gap:
    start = stop = times.frames(row.start)
    if row.end.text:
        stop = times.frames(row.end) + (start if row.end_is_length else 0)
    if stop < start:
        raise ListError(f"the end, {row.end.text}, lies before the start, {row.start.text}", row.start.place)
    label = _OUR_LABEL.match(row.label)
    cause = label[1] if label else "marked"
    channels = row.channels or (label and label[2]) or ""
    if cause == "splice" and round(start) < round(stop):
        cause = "marked"
    return Gap(round(start), round(stop), _channel_indices(channels, row.start.place), cast(Cause, cause))


def _refuse_unknown_unit(times: list[Time]) -> None:
    """Large whole numbers may be frames or milliseconds just as well as seconds."""
    bare = [time for time in times if time.unit is None]
    if all(_WHOLE_NUMBER.fullmatch(time.text) for time in bare):
        for time in bare:
            if len(re.split("[.,]", time.text)[0].lstrip("0")) >= 3:
                question = f"is {quote(time.text)} in seconds or in frames?"
                raise ListError(f"{question} {HEADER_ADVICE.capitalize()}", time.place)


def _is_total(row: Row, above: list[Row], times: TimeReader) -> bool:
    """A row named Total may just as well be a marker, so its numbers decide."""

    def is_sum(total: Time, parts: Iterable[Time]) -> bool:
        frames = sum(times.frames(part) for part in parts if part.text)
        return bool(total.text) and abs(times.frames(total) - frames) < 1

    start_is_sum = is_sum(row.start, (other.start for other in above))
    end_is_sum = is_sum(row.end, (other.end for other in above))
    if above and start_is_sum and end_is_sum:
        return True
    is_count_and_sum = end_is_sum and row.start.text == str(len(above))
    if is_count_and_sum or (len(above) > 1 and (start_is_sum or end_is_sum)):
        raise ListError("is this a gap, or the sum of the rows above? Rename or delete it", row.start.place)
    return False


def _without_totals(rows: list[Row], times: TimeReader) -> list[Row]:
    kept: list[Row] = []
    since_last_total: list[Row] = []
    for row in rows:
        if not row.may_be_total:
            since_last_total.append(row)
            kept.append(row)
            continue
        is_grand_total = row is rows[-1] and _is_total(row, kept, times)
        if not (is_grand_total or _is_total(row, since_last_total, times)):
            kept.append(row)
        since_last_total = []
    return kept


def gaps_of_rows(found: Iterable[Row], rate: float, name: str) -> list[Gap]:
    rows = list(islice(found, limits.MAX_GAPS + 1))
    limits.check_count(len(rows))
    written = [time for row in rows for time in (row.start, row.end) if time.text]
    _refuse_unknown_unit(written)
    times = TimeReader(written, rate)
    gaps = []
    points = []
    for row in _without_totals(rows, times):
        gap = _gap_of(row, times)
        if gap.stop_frame > gap.start_frame or gap.cause == "splice":
            gaps.append(gap)
        else:
            points.append(row.start.place)
    if points:
        others = f" and {len(points) - 1} more" if len(points) > 1 else ""
        warn(name, f"{place_name(points[0])}{others}: a point label covers no samples, and is skipped")
    return gaps
