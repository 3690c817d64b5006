"""Gap lists."""

import json
from pathlib import Path

from burstmend.operators._events import Gap

from .problems import AnyPath


def read_gaps(path: AnyPath, *, rate: int, packet_frames: int | None = None) -> list[Gap]:
    text = Path(path).read_text()
    if text.startswith("{"):
        rows = json.loads(text)["gaps"]
        return [Gap(r["start_frame"], r["stop_frame"], tuple(r["channels"]), r["cause"]) for r in rows]
    spans = sorted([round(float(t) * rate) for t in line.split("\t")[:2]] for line in text.splitlines())
    return [Gap(start, stop) for start, stop in spans]
