"""Our own JSON report, and the plain JSON lists that scripts write."""

import json
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from burstmend._files.text import ListError, quote
from burstmend._sound.info import MAX_CHANNELS
from burstmend.operators._events import CAUSES, Gap

from . import limits
from .columns import find_columns
from .rows import Row, gaps_of_rows
from .times import Time, Unit

_REPORT_VERSION = 1
_SPARE_BRACKETS = 10


def looks_like_json(text: str) -> bool:
    """A loss trace such as [0, 1, 1] does not count."""
    return re.match(r"\s*(\{|\[\s*[\[{\]])", text) is not None


def _load(text: str) -> Any:
    # A report has a list of channels in each object, and its suspects are no gaps.
    before_suspects = text.partition('"suspects"')[0] if '"gaps"' in text[:4096] else text
    limits.check_rough_count(before_suspects, r"\{", spare=_SPARE_BRACKETS)
    limits.check_rough_count(before_suspects, r"\[", spare=_SPARE_BRACKETS)
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise ListError(f"broken JSON: {error.msg}", error.lineno) from error
    except (RecursionError, ValueError) as error:
        raise ListError("broken JSON: nested too deeply, or a number is too long") from error


def _is_count(value: Any, limit: int) -> bool:
    """66150.0 counts too: many programs keep all numbers as floats."""
    return type(value) in (int, float) and 0 <= value < limit and value % 1 == 0


def _is_report_entry(entry: Any) -> bool:
    return (
        isinstance(entry, dict) and {"start_frame", "stop_frame"} <= entry.keys() and "channel" not in entry
    )


def _reported_gap(entry: Any, number: int) -> Gap:
    edges = (entry["start_frame"], entry["stop_frame"]) if _is_report_entry(entry) else (-1, -1)
    if not all(_is_count(edge, 2**63) for edge in edges) or edges[0] > edges[1]:
        raise ListError(f"gap {number} needs whole numbers 0 <= start_frame <= stop_frame: {quote(entry)}")
    cause = entry.get("cause", "marked")
    if cause not in CAUSES:
        raise ListError(f"gap {number} has the unknown cause {quote(cause)}")
    channels = entry.get("channels")
    if channels is not None:
        is_list = isinstance(channels, list) and channels
        if not (is_list and all(_is_count(channel, MAX_CHANNELS) for channel in channels)):
            raise ListError(f"gap {number} needs a list of channels that count from 0, not {quote(channels)}")
        channels = tuple(sorted(set(map(int, channels))))
    return Gap(int(edges[0]), int(edges[1]), channels, cause)


def _time(value: Any, unit: Unit | None, place: str) -> Time:
    if unit == "frames" and isinstance(value, float) and not value.is_integer():
        raise ListError(f"{value} is not a whole number of frames", place)
    return Time(place, value if isinstance(value, str) else json.dumps(value), unit)


def _plain_rows(entries: list[Any]) -> Iterator[Row]:
    columns_of = lru_cache(lambda keys: find_columns(list(keys)))
    for number, entry in enumerate(entries, 1):
        place = f"gap {number}"
        match entry:
            case [start, end] | [start, end, str()]:
                yield Row(_time(start, None, place), _time(end, None, place), label="".join(entry[2:]))
            case dict() if columns := columns_of(tuple(entry)):
                values = list(entry.values())
                others = {role: values[position] for role, position in columns.others.items()}
                if others.get("channels") is not None:
                    advice = 'give start_frame, stop_frame and "channels", a list that counts from 0'
                    raise ListError(f"does its channel count from 0 or from 1? To name one, {advice}", place)
                yield Row(
                    _time(values[columns.start.position], columns.start.unit, place),
                    _time(values[columns.end.position], columns.end.unit, place),
                    columns.end_is_length,
                    str(others.get("label", "")),
                )
            case _:
                raise ListError(
                    f'expected [1.5, 1.6] or {{"start": 1.5, "end": 1.6}}, not {quote(entry)}', place
                )


def _entries(document: dict[str, Any], rate: float) -> list[Any]:
    """Only "gaps" counts: a report's "suspects" are there to be looked at, not repaired."""
    if document.get("format") == "burstmend-report" and document.get("version") != _REPORT_VERSION:
        version = quote(document.get("version"))
        raise ListError(f"a report of version {version}, but this burstmend reads version {_REPORT_VERSION}")
    if document.get("rate", rate) != rate:
        raise ListError(
            f"its frames were counted at {quote(document['rate'])} Hz, but the recording has {rate} Hz"
        )
    if isinstance(document.get("gaps"), list):
        return list(document["gaps"])
    if find_columns(list(document)):
        return [document]
    raise ListError('this JSON is no list, and has no list of "gaps"')


def json_gaps(text: str, rate: float, name: str) -> list[Gap]:
    document = _load(text)
    entries = _entries(document, rate) if isinstance(document, dict) else document
    limits.check_count(len(entries))
    is_report = isinstance(document, dict) and document.get("format") == "burstmend-report"
    if not (is_report or all(map(_is_report_entry, entries))):
        return gaps_of_rows(_plain_rows(entries), rate, name)
    gaps = [_reported_gap(entry, number) for number, entry in enumerate(entries, 1)]
    return [gap for gap in gaps if gap.stop_frame > gap.start_frame or gap.cause == "splice"]
