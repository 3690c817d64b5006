"""Gap lists: Audacity labels, CSV, our JSON report and packet loss traces."""

import json
import os
import re
from dataclasses import replace
from itertools import islice
from typing import Any, cast

import numpy as np

from burstmend._files.problems import AnyPath, naming_os_errors, warn
from burstmend._files.source import input_name, open_input
from burstmend._files.text import ListError, decode, quote
from burstmend._sound.info import MAX_CHANNELS
from burstmend.operators._errors import FileError, ParameterError
from burstmend.operators._events import CAUSES, Cause, Gap
from burstmend.operators._samples import Mask

from .rows import MAX_TITLE_LINES, Row, find_rows, refuse_unknown_unit
from .times import TimeReader
from .traces import g192_losses, looks_like_trace, text_losses

MAX_GAPS = 1_000_000
MAX_LIST_BYTES = 512 << 20
_REPORT_VERSION = 1
_OUR_LABEL = re.compile(rf"({'|'.join(CAUSES)})(?: ch(\d+(?:,\d+)*))?(?:\s|$)")
_ROW_LIKE = re.compile(r"\n[^\\#\n\d]*\d")
_NEEDS_PACKET = "this is a packet loss trace: give the frames in a packet with --packet"


def _check_count(count: int) -> None:
    if count > MAX_GAPS:
        raise ListError(f"more than the limit of {MAX_GAPS} gaps")


def _channel_indices(text: str, line: int) -> tuple[int, ...] | None:
    if text.lower() in ("", "all", "*"):
        return None
    numbers = re.split(r"[\s,;+]+", text.removesuffix(".0"))
    if not all(re.fullmatch(r"\d{1,4}", number) and 1 <= int(number) <= MAX_CHANNELS for number in numbers):
        raise ListError(f"channels are numbers from 1 to {MAX_CHANNELS}, not {quote(text)}", line)
    return tuple(sorted({int(number) - 1 for number in numbers}))


def _row_gap(row: Row, times: TimeReader) -> Gap:
    start = stop = times.frames(row.start)
    if row.end.text:
        stop = times.frames(row.end) + (start if row.end_is_length else 0)
    if stop < start:
        raise ListError(f"the end, {row.end.text}, lies before the start, {row.start.text}", row.start.line)
    cause, channels = "marked", row.channels
    if label := _OUR_LABEL.match(row.label):
        cause, channels = label[1], channels or label[2] or ""
    if cause == "splice" and round(start) < round(stop):
        cause = "marked"
    return Gap(round(start), round(stop), _channel_indices(channels, row.start.line), cast(Cause, cause))


def _table_gaps(text: str, rate: int, name: str) -> list[Gap]:
    # Counted roughly first, since parsing up to the limit takes a while.
    _check_count(sum(1 for _ in islice(_ROW_LIKE.finditer(text), 2 * MAX_GAPS)) - MAX_TITLE_LINES)
    rows = list(islice(find_rows(text), MAX_GAPS + 1))
    _check_count(len(rows))
    refuse_unknown_unit(rows)
    times = TimeReader([time for row in rows for time in (row.start, row.end) if time.text], rate)
    gaps, points = [], []
    for row in rows:
        gap = _row_gap(row, times)
        if gap.stop_frame > gap.start_frame or gap.cause == "splice":
            gaps.append(gap)
        else:
            points.append(row.start.line)
    if points:
        others = f" and {len(points) - 1} more" if len(points) > 1 else ""
        warn(name, f"line {points[0]}{others}: a point label covers no samples, and is skipped")
    return gaps


def _reported_gap(entry: Any, number: int) -> Gap:
    match entry:
        case {"start_frame": int(start), "stop_frame": int(stop)} if 0 <= start <= stop < 2**63:
            channels, cause = entry.get("channels"), entry.get("cause", "marked")
        case _:
            raise ListError(
                f"gap {number} needs whole numbers 0 <= start_frame <= stop_frame: {quote(entry)}"
            )
    if cause not in CAUSES:
        raise ListError(f"gap {number} has the unknown cause {quote(cause)}")
    if channels is None:
        return Gap(start, stop, None, cause)
    is_list = isinstance(channels, list) and channels
    if not is_list or not all(type(channel) is int and 0 <= channel < MAX_CHANNELS for channel in channels):
        raise ListError(f"gap {number} needs a list of channels that count from 0, not {quote(channels)}")
    return Gap(start, stop, tuple(sorted(set(channels))), cause)


def _report_gaps(text: str, rate: int) -> list[Gap]:
    try:
        report = json.loads(text)
    except json.JSONDecodeError as error:
        raise ListError(f"broken JSON: {error.msg}", error.lineno) from error
    except (RecursionError, ValueError) as error:
        raise ListError("broken JSON: nested too deeply, or a number is too long") from error
    if report.get("format") != "burstmend-report":
        raise ListError('this JSON lacks "format": "burstmend-report"')
    if report.get("version") != _REPORT_VERSION:
        version = quote(report.get("version"))
        raise ListError(f"a report of version {version}, but this burstmend reads version {_REPORT_VERSION}")
    if report.get("rate", rate) != rate:
        raise ListError(
            f"its frames were counted at {quote(report['rate'])} Hz, but the recording has {rate} Hz"
        )
    if not isinstance(report.get("gaps"), list):
        raise ListError('the report has no list of "gaps"')
    _check_count(len(report["gaps"]))
    gaps = [_reported_gap(entry, number) for number, entry in enumerate(report["gaps"], 1)]
    return [gap for gap in gaps if gap.stop_frame > gap.start_frame or gap.cause == "splice"]


def _trace_gaps(lost: Mask, packet_frames: int, name: str) -> list[Gap]:
    edges = np.flatnonzero(np.diff(lost, prepend=False, append=False)).reshape(-1, 2)
    _check_count(len(edges))
    if len(lost) >= 20 and lost.mean() > 0.5:
        warn(name, f"{lost.mean():.0%} of the packets count as lost; in a trace, 1 is lost and 0 is received")
    return [Gap(first * packet_frames, end * packet_frames, None, "packet") for first, end in edges.tolist()]


def _parse(data: bytes, rate: int, packet_frames: int | None, name: str) -> list[Gap]:
    if (lost := g192_losses(data)) is not None:
        if packet_frames is None:
            raise ListError(_NEEDS_PACKET)
        return _trace_gaps(lost, packet_frames, name)
    text = decode(data)
    if re.match(r"\s*\{", text):
        return _report_gaps(text, rate)
    if packet_frames is not None:
        return _trace_gaps(text_losses(text), packet_frames, name)
    try:
        return _table_gaps(text, rate, name)
    except ListError:
        if looks_like_trace(text):
            raise ListError(_NEEDS_PACKET) from None
        raise


def _merged(gaps: list[Gap]) -> list[Gap]:
    """Gaps in different sets of channels stay apart: their union would take in good samples."""
    merged: list[Gap] = []
    latest: dict[tuple[int, ...] | None, int] = {}
    for gap in sorted(
        set(gaps), key=lambda gap: (gap.start_frame, gap.stop_frame, gap.channels or (), gap.cause)
    ):
        if gap.cause == "splice":
            merged.append(gap)
            continue
        index = latest.get(gap.channels)
        if index is not None:
            last = merged[index]
            if gap.start_frame < last.stop_frame + (gap.cause == last.cause):  # alike, they may also touch
                cause = gap.cause if gap.cause == last.cause else "marked"
                merged[index] = replace(last, stop_frame=max(last.stop_frame, gap.stop_frame), cause=cause)
                continue
        latest[gap.channels] = len(merged)
        merged.append(gap)
    return merged


def read_gaps(path: AnyPath, *, rate: int, packet_frames: int | None = None) -> list[Gap]:
    """The gaps in order of their start, overlaps merged. The content decides the format."""
    if packet_frames is not None and packet_frames < 1:
        raise ParameterError(f"a packet must have at least 1 frame, not {packet_frames}")
    name = input_name(path)
    with naming_os_errors("read", name), open_input(path) as file:
        size = os.fstat(file.fileno()).st_size  # 0 for a pipe
        data = b"" if size > MAX_LIST_BYTES else file.read((size or MAX_LIST_BYTES) + 1)
    if max(size, len(data)) > MAX_LIST_BYTES:
        raise FileError(f"{name}: larger than the limit of {MAX_LIST_BYTES >> 20} MiB for a gap list")
    try:
        gaps = _merged(_parse(data, rate, packet_frames, name))
    except ListError as error:
        raise FileError(f"{name}: {error}") from error
    if not gaps:
        warn(name, "lists no gaps")
    return gaps
