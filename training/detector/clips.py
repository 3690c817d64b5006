"""Cuts the corpus into mono clips, damages some, and keeps them on disk as 16-bit samples."""

import pickle
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import corpus
import numpy as np
import processing
import synthetic
from faults import Fault, damaged
from synthetic import between

_CLIP_S = 8
_LONGEST_RECORDING_S = 330
_SILENT_PEAK = 0.002
_SYNTHETIC_SPEECH_CLIPS = 1200
_INSTRUMENT_CLIPS = 4000


class Clip(NamedTuple):
    source: str  # clips of one source never fall on both sides of a split
    samples: np.ndarray
    rate: int
    faults: list[Fault]
    smear_ms: float

    def floats(self) -> np.ndarray:
        x = self.samples / 32768
        for fault in self.faults:
            if fault.kind == "nan":
                x[round(fault.start_s * self.rate) : round(fault.stop_s * self.rate)] = np.nan
        return x[:, None]


def _finished(source, x, rate, faults, steps, rng):
    x, rate, smear_ms = processing.journey(x, rate, steps, rng)
    return Clip(source, np.round(x * 32768).clip(-32768, 32767).astype(np.int16), rate, faults, smear_ms)


def _levelled(x, rng):
    peak = between(rng, 0.003, 0.2) if rng.random() < 0.08 else rng.uniform(0.25, 1)
    return x * (peak / max(abs(x).max(), 1e-9))


def _versions(source, x, rate, other, rng, *, is_speech, damaged_share) -> Iterator[Clip]:
    """The sound as it is, perhaps once more after harmless treatment, and perhaps damaged."""
    yield _finished(source, x, rate, [], 0, rng)
    if rng.random() < (0.7 if is_speech else 0.3):
        is_treated = rng.random() < 0.6
        y = processing.produced(x, rate, is_speech, rng) if is_treated else x
        steps = rng.choice([0, 0, 1]) if is_treated else rng.choice([1, 1, 2])
        yield _finished(source, _levelled(y, rng), rate, [], steps, rng)
    for _ in range(int(damaged_share + rng.random()) if len(x) > 0.7 * rate else 0):
        y = processing.produced(x, rate, is_speech, rng) if rng.random() < 0.08 else x
        # Cuts in test signals are how people check their equipment.
        kind = "cut" if source.startswith("instrument") and rng.random() < 0.15 else None
        y, faults = damaged(_levelled(y, rng), rate, other, rng, kind)
        if faults:
            is_hole = faults[0].kind in ("zeros", "ramps", "long")
            steps = rng.choice(4, p=[0.27, 0.58, 0.12, 0.03] if is_hole else [0.68, 0.28, 0.04, 0])
            yield _finished(source, y, rate, faults, steps, rng)


def _package_clips(package, folder, rng) -> Iterator[Clip]:
    other = rng.normal(0, 0.1, 9999)
    is_speech = package in corpus.SPEECH
    for name, samples, rate in corpus.recordings(corpus.unpacked(package, folder), _LONGEST_RECORDING_S):
        if rate < 8000:
            continue
        for start in range(0, len(samples), _CLIP_S * rate):
            x = samples[start : start + _CLIP_S * rate, rng.integers(samples.shape[1])].astype(float)
            if len(x) > 0.15 * rate and abs(x).max() > _SILENT_PEAK:
                # Speech is the harder, and long recordings of it are few.
                share = 0.55 if not is_speech else 2.5 if len(x) > 4 * rate else 0.6
                source = f"{package}/{name}"
                yield from _versions(source, x, rate, other, rng, is_speech=is_speech, damaged_share=share)
                other = x


def _synthetic_clips(rng) -> Iterator[Clip]:
    other = rng.normal(0, 0.1, 9999)
    for number in range(_SYNTHETIC_SPEECH_CLIPS):
        x, rate = synthetic.speech(rng)
        yield from _versions(f"speech/{number}", x, rate, other, rng, is_speech=False, damaged_share=0.05)
    for number in range(_INSTRUMENT_CLIPS):
        x, rate, is_plain = synthetic.instrument(rng)
        if x.std() > 0:
            x = _levelled(x, rng)
            yield from _versions(
                f"instrument/{number}", x, rate, other, rng, is_speech=False, damaged_share=1.8 * is_plain
            )


def make(work: Path, packages_folder: Path) -> None:
    """One file of samples and one index for each package. Those that exist are kept."""
    work.mkdir(parents=True, exist_ok=True)
    for name in ["synthetic", *corpus.SPEECH, *corpus.MUSIC]:
        if (index := work / f"{name}.index").exists():
            continue
        rng = np.random.default_rng(zlib.crc32(name.encode()))
        rows = []
        with open(index.with_suffix(".pcm"), "wb") as file:
            for clip in (
                _synthetic_clips(rng) if name == "synthetic" else _package_clips(name, packages_folder, rng)
            ):
                rows.append(
                    clip._replace(samples=slice(file.tell() // 2, file.tell() // 2 + len(clip.samples)))
                )
                file.write(clip.samples.tobytes())
        index.write_bytes(pickle.dumps(rows))
        print(f"{name}: {len(rows)} clips", flush=True)


def load(work: Path) -> list[Clip]:
    clips = []
    for index in sorted(work.glob("*.index")):
        samples = np.memmap(index.with_suffix(".pcm"), np.int16, "r")
        clips += [row._replace(samples=samples[row.samples]) for row in pickle.loads(index.read_bytes())]
    return clips
