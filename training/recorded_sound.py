"""Seeded excerpts from folders of undamaged recordings, for the scripts that fit the adaptive model."""

from pathlib import Path

import numpy as np
import soundfile as sf

_SUFFIXES = {".flac", ".ogg", ".opus", ".wav"}
_LEAST_BYTES = 12000
_FULL_CHANCE_BYTES = 500000  # a smaller file is drawn less often, in proportion


def _excerpt(file, seconds, rng):
    """(channels, frames) at a peak of 0.7 on the 16-bit grid, and the rate. None if there is no use in it."""
    try:
        with sf.SoundFile(file) as sound:
            rate = sound.samplerate
            frames = round(seconds * rate)
            sound.seek(int(rng.integers(max(sound.frames - frames, 1))))
            samples = sound.read(frames, dtype="float32", always_2d=True).T[:2]
    except sf.LibsndfileError:
        return None
    if samples.shape[1] < rate or rate > 48000 or np.abs(samples).max() < 0.01:
        return None
    if np.abs(samples[0] - samples[-1]).max() < 1e-3:
        samples = samples[:1]
    return np.rint(samples * (23000 / np.abs(samples).max())) / 32768, rate


def excerpts(folders, count, seconds, rng):
    """About `count` excerpts of one second up to `seconds`, as many from each folder."""
    found = []
    for folder in folders:
        files = sorted(
            file for file in Path(folder).rglob("*") if file.suffix in _SUFFIXES and file.is_file()
        )
        sizes = np.array([file.stat().st_size for file in files])
        chances = np.minimum(sizes, _FULL_CHANCE_BYTES) * (sizes >= _LEAST_BYTES)
        if not chances.any():
            raise SystemExit(f"{folder} holds no recordings")
        for index in rng.choice(len(files), -(-count // len(folders)), p=chances / chances.sum()):
            found.append(_excerpt(files[index], seconds, rng))
    return [excerpt for excerpt in found if excerpt]
