"""Opening any gap list: the content decides how it is read, not the name."""

import os
from dataclasses import replace

import numpy as np

from burstmend._files.problems import AnyPath, naming_os_errors, warn
from burstmend._files.source import input_name, open_input
from burstmend._files.text import ListError, decode
from burstmend.operators._errors import FileError, ParameterError
from burstmend.operators._events import Gap
from burstmend.operators._samples import Mask

from . import limits
from .cues import WAV_MAGICS, cue_rows
from .json_lists import json_gaps, looks_like_json
from .rows import gaps_of_rows
from .silence_log import looks_like_silence_log, silence_rows
from .subtitles import looks_like_subtitles, subtitle_rows
from .tables import table_rows
from .textgrid import looks_like_textgrid, textgrid_rows
from .traces import g192_losses, looks_like_trace, text_losses

_NEEDS_PACKET = "this is a packet loss trace: give the frames in a packet with --packet"


def _trace_gaps(lost: Mask, packet_frames: int, name: str) -> list[Gap]:
    edges = np.flatnonzero(np.diff(lost, prepend=False, append=False)).reshape(-1, 2)
    limits.check_count(len(edges))
    if len(lost) >= 20 and lost.mean() > 0.5:
        warn(name, f"{lost.mean():.0%} of the packets count as lost; in a trace, 1 is lost and 0 is received")
    return [Gap(first * packet_frames, end * packet_frames, None, "packet") for first, end in edges.tolist()]


def _parse(data: bytes, rate: float, packet_frames: int | None, name: str) -> list[Gap]:
    if (lost := g192_losses(data)) is not None:
        if packet_frames is None:
            raise ListError(_NEEDS_PACKET)
        return _trace_gaps(lost, packet_frames, name)
    text = decode(data)
    if looks_like_json(text) and (packet_frames is None or "{" in text):  # a trace may be [[0], [1]]
        return json_gaps(text, rate, name)
    if packet_frames is not None:
        return _trace_gaps(text_losses(text), packet_frames, name)
    if looks_like_textgrid(text):
        return gaps_of_rows(textgrid_rows(text), rate, name)
    if looks_like_subtitles(text):
        return gaps_of_rows(subtitle_rows(text), rate, name)
    if looks_like_silence_log(text):
        return gaps_of_rows(silence_rows(text, name), rate, name)
    try:
        return gaps_of_rows(table_rows(text), rate, name)
    except ListError:
        if looks_like_trace(text):
            raise ListError(_NEEDS_PACKET) from None
        raise


def _read(path: AnyPath, rate: float, packet_frames: int | None, name: str) -> list[Gap]:
    too_large = ListError(f"larger than the limit of {limits.MAX_LIST_BYTES >> 20} MiB for a gap list")
    with naming_os_errors("read", name), open_input(path) as file:
        size = os.fstat(file.fileno()).st_size  # 0 for a pipe
        magic = file.read(4)
        if magic in WAV_MAGICS:
            if path == "-" or not size:
                raise ListError("cue regions are read from a WAV file, not from a pipe")
            return gaps_of_rows(cue_rows(path), rate, name)
        if size > limits.MAX_LIST_BYTES:
            raise too_large
        data = magic + file.read(size or limits.MAX_LIST_BYTES)
    if len(data) > limits.MAX_LIST_BYTES:
        raise too_large
    return _parse(data, rate, packet_frames, name)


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
            is_alike = gap.cause == last.cause
            if gap.start_frame < last.stop_frame or (is_alike and gap.start_frame == last.stop_frame):
                cause = gap.cause if is_alike else "marked"
                merged[index] = replace(last, stop_frame=max(last.stop_frame, gap.stop_frame), cause=cause)
                continue
        latest[gap.channels] = len(merged)
        merged.append(gap)
    return merged


def read_gaps(path: AnyPath, *, rate: float, packet_frames: int | None = None) -> list[Gap]:
    """The gaps in order of their start, overlaps merged. `packet_frames` is for a loss trace."""
    if packet_frames is not None and packet_frames < 1:
        raise ParameterError(f"a packet must have at least 1 frame, not {packet_frames}")
    name = input_name(path)
    try:
        gaps = _merged(_read(path, rate, packet_frames, name))
    except ListError as error:
        raise FileError(f"{name}: {error}") from error
    if not gaps:
        warn(name, "lists no gaps")
    return gaps
