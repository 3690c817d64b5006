"""Signals, scores and a way to run the command, shared by the tests."""

import subprocess
import sys

import numpy as np

from burstmend.operators._simulate.signals import full_band_pairs, sdr_db

__all__ = ["chord", "full_band_pairs", "mask_of", "pcm16", "run_cli", "sdr_db", "split"]


def mask_of(frames, *gaps):
    lost = np.zeros(frames, bool)
    for start, stop in gaps:
        lost[start:stop] = True
    return lost


def split(x, sizes):
    """Cut into blocks whose sizes cycle through `sizes`."""
    edges = np.cumsum(np.resize(sizes, len(x)))
    return np.split(x, edges[edges < len(x)])


def chord(frames, rate=44100, channels=1, noise=1e-3, seed=0):
    """Steady partials over a noise floor, (frames, channels), peaking below 0.7."""
    rng = np.random.default_rng(seed)
    cycles = np.outer(np.arange(frames), rng.uniform(80, min(3000, rate / 3), 6) / rate)
    waves = [
        np.sin(2 * np.pi * (cycles + rng.random(6))) @ rng.uniform(0.04, 0.11, 6) for _ in range(channels)
    ]
    return np.stack(waves, axis=1) + noise * rng.normal(size=(frames, channels))


def pcm16(x):
    return np.round(np.asarray(x) * 32768).clip(-32768, 32767).astype(np.int16)


def run_cli(*arguments, status=0, **options):
    """Run `burstmend` in a new process; stdout and stderr come back as bytes."""
    done = subprocess.run(
        [sys.executable, "-m", "burstmend", *map(str, arguments)], capture_output=True, timeout=300, **options
    )
    assert done.returncode == status, done.stderr.decode()
    assert b"Traceback" not in done.stderr, done.stderr.decode()
    return done
