"""Other ways to fill gaps. Each takes one channel with zeroed gaps, its rate and the gaps, and returns it."""

import subprocess

import numpy as np
from scipy import linalg, signal


def silence(damaged, rate, gaps):
    return damaged


def linear(damaged, rate, gaps):
    filled = damaged.copy()
    for start, stop in gaps:
        filled[start - 1 : stop + 1] = np.linspace(damaged[start - 1], damaged[stop], stop - start + 2)
    return filled


def adeclick(damaged, rate, gaps):
    """ffmpeg's click remover with its defaults. It cannot be told where the gaps are."""
    raw = ["-f", "f64le", "-ar", str(rate), "-ac", "1"]
    command = ["ffmpeg", "-v", "error", *raw, "-i", "-", "-af", "adeclick", *raw, "-"]
    done = subprocess.run(command, input=damaged.astype("<f8").tobytes(), capture_output=True, check=True)
    return np.frombuffer(done.stdout, "<f8")[: len(damaged)]


def _plain_burg(samples, order):
    errors = np.stack([samples, samples])  # forward, backward
    model = np.eye(1, order + 1)[0]
    for stage in range(1, order + 1):
        ahead = errors[0, stage:]
        behind = errors[1, :-stage]
        reflection = -2 * np.dot(ahead, behind) / (np.dot(ahead, ahead) + np.dot(behind, behind) + 1e-30)
        change = reflection * ahead
        ahead += reflection * behind
        behind += change
        model[: stage + 1] += reflection * model[stage::-1]
    return model


def janssen(damaged, rate, gaps, rounds=5):
    """Gap-wise Janssen: order 2048 and 4096 frames a side at 44.1 kHz, in proportion at other rates."""
    filled = damaged.copy()
    order = round(2048 * rate / 44100)
    for start, stop in gaps:
        segment = filled[start - 2 * order : stop + 2 * order]
        gap = slice(2 * order, -2 * order)
        for _ in range(rounds):
            model = _plain_burg(segment, order)
            lags = signal.correlate(model, model)
            column = np.pad(lags[order:], (0, stop - start))[: stop - start]
            segment[gap] = 0
            pull = signal.convolve(segment[order:-order], lags, "valid")
            segment[gap] = linalg.solve(linalg.toeplitz(column), -pull, assume_a="pos")
    return filled
