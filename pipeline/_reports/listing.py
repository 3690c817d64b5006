"""Gaps as Audacity labels and as JSON. Both go back in through --gaps."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

from burstmend.operators._events import Gap, Repair

VERSION = 1


def label_line(gap: Gap | Repair, rate: float, channels: int) -> str:
    words: list[str] = [gap.cause]
    if gap.channels is not None and len(gap.channels) < channels:
        words.append("ch" + ",".join(str(channel + 1) for channel in gap.channels))
    if isinstance(gap, Repair) and gap.outcome != "repaired":
        words.append(f"({gap.outcome})")
    decimals = 6 if rate <= 500_000 else 10  # enough to name the frame
    return f"{gap.start_frame / rate:.{decimals}f}\t{gap.stop_frame / rate:.{decimals}f}\t{' '.join(words)}\n"


def _entry(gap: Gap | Repair, rate: float, channels: int) -> dict[str, Any]:
    entry: dict[str, Any] = {
        "start_frame": gap.start_frame,
        "stop_frame": gap.stop_frame,
        "start_s": round(gap.start_frame / rate, 6),
        "length_ms": round(1000 * (gap.stop_frame - gap.start_frame) / rate, 3),
        "channels": list(range(channels) if gap.channels is None else gap.channels),
        "cause": gap.cause,
    }
    if isinstance(gap, Repair):
        error, sdr = gap.expected_error_rms, gap.expected_sdr_db
        entry |= {
            "model": gap.model,
            "outcome": gap.outcome,
            "expected_error_rms": None if error is None else float(f"{error:.3g}"),
            "expected_sdr_db": None if sdr is None else round(sdr, 1),
            "crossfade_frames": gap.crossfade_frames,
        }
    return entry


def json_pieces(
    gaps: Iterable[Gap | Repair], *, name: str, rate: float, channels: int, frames: int
) -> Iterator[str]:
    """The report piece by piece, one gap to a line, so that its length costs no memory."""
    head = {"format": "burstmend-report", "version": VERSION, "input": name}
    head |= {"rate": rate, "channels": channels, "frames": frames}
    yield json.dumps(head)[:-1] + ', "gaps": ['
    for number, gap in enumerate(gaps):
        yield (",\n" if number else "\n") + json.dumps(_entry(gap, rate, channels))
    yield "\n]}\n"
