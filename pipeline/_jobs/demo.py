"""Two synthetic signals, damaged and then repaired through the graph."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from burstmend._graph.repair import detect_gaps, repair_gaps
from burstmend._graph.sinks import to_soundfile
from burstmend._graph.sources import from_blocks, from_soundfile
from burstmend.operators._samples import Floats, Mask, SampleFormat
from burstmend.operators._simulate.signals import full_band_pairs, plucked_chords, sdr_db

_RATE = 44100
_RATIO = 0.7
_PCM_16 = SampleFormat.from_dtype(np.int16)


class Result(NamedTuple):
    name: str
    gaps: int
    before_db: float
    after_db: float
    in_gaps_db: float


def _round_trip(folder: Path, name: str, signal: Floats, lost: Mask, **options: Any) -> Result:
    clean = _PCM_16.from_float(signal)
    damaged = clean * ~lost[:, None]
    for state, samples in (("clean", clean), ("damaged", damaged)):
        source = from_blocks([samples], rate=_RATE)
        to_soundfile(source, folder / f"{name}-{state}.wav", overwrite=True).start()
    node = repair_gaps(detect_gaps(from_soundfile(folder / f"{name}-damaged.wav")), **options)
    blocks = node.sink_to_list()
    to_soundfile(node, folder / f"{name}-repaired.wav", overwrite=True).start()
    repaired = np.concatenate(blocks)
    return Result(
        name,
        node.counters.gaps,
        before_db=sdr_db(clean, damaged),
        after_db=sdr_db(clean, repaired),
        in_gaps_db=sdr_db(clean[lost], repaired[lost]),
    )


def run_demo(folder: Path) -> Iterator[Result]:
    """Both are damaged by zeros in 16-bit files, and the gaps have to be found."""
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(0)
    pairs = full_band_pairs(2 * _RATE, _RATIO, rng)
    lost = np.zeros(len(pairs), bool)
    for start in range(2000, len(pairs) - 2000, 4000):
        lost[start : start + rng.integers(1, 3)] = True
    yield _round_trip(folder, "derivative", pairs, lost, layout="derivative", ratio=_RATIO)

    music = plucked_chords(4 * _RATE, _RATE, rng)
    lost = np.zeros(len(music), bool)
    for start in range(_RATE // 4, len(music) - _RATE // 2, _RATE // 3):
        lost[start : start + rng.integers(_RATE // 500, _RATE // 40)] = True
    yield _round_trip(folder, "music", music, lost)
