"""Fit the adaptive model's mixer on synthetic sound, and write its weights as a Python module.

Every step damages a clip, repairs it, and follows the gradient of the error in dB back through the solver.
Run it with OPENBLAS_NUM_THREADS=1. No recording is used.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy import fft, signal
from synthetic_sound import RATE, between, clip
from tqdm import tqdm

from burstmend.operators._models.adaptive.evidence import OVERALL, gather
from burstmend.operators._models.adaptive.mixer import Mixer
from burstmend.operators._models.adaptive.scene import Scene
from burstmend.operators._models.adaptive.sizes import round_scene, scene_frames
from burstmend.operators._simulate.damage import gilbert_trace

BATCH = 6
CALIBRATION_WEIGHT = 0.05  # of the expected error's accuracy, beside the repair's
LONGEST_GRADIENT = 2.0
MODULE = '''"""Written by training/fit_mixer.py; `Mixer.from_text` reads it."""

WEIGHTS = """
{}"""
'''


def at_three_rates(sound):
    return [sound, signal.resample_poly(sound, 1, 2), signal.resample_poly(sound, 1, 4)]


def damaged_scene(rng, clips):
    """A scene with one gap, lost packets, scattered holes or a missing side, and its target's truth."""
    pattern = rng.choice(["gap", "packets", "holes", "edge"], p=[0.8, 0.09, 0.05, 0.06])
    gap_ms = between(rng, *((0.02, 0.3) if pattern == "holes" or rng.random() < 0.08 else (0.3, 150)))
    # Lower rates teach as much about long gaps, for less.
    halvings = rng.choice(3, p=[0.6, 0.3, 0.1] if gap_ms < 2 else [0.12, 0.28, 0.6])
    sound, rate = clips[rng.integers(len(clips))][halvings], RATE >> halvings
    if rng.random() < 0.05:  # the lesson that nothing can be predicted is a faint one, so it is repeated
        sound = signal.lfilter([1], [1, rng.uniform(-0.9, 0.3)], rng.normal(size=len(sound)))
    span = gap = max(round(gap_ms * rate / 1000), 1)
    if pattern == "holes":
        span = round(between(rng, 2, 40) * rate / 1000)
    frames = round_scene(scene_frames(rate, gap) * between(rng, 0.6, 3.2), span)
    frames = min(frames, len(sound) * 3 // 4)
    at = rng.integers(len(sound) - frames)
    truth, lost = sound[at : at + frames].astype(float), np.zeros(frames, bool)
    start = (frames - span) // 2
    stop = start + span
    if pattern == "packets":
        spaced = gilbert_trace(frames // gap + 1, loss=rng.uniform(0.03, 0.25), again=0.2, rng=rng)
        later = slice(stop + gap, min(stop + 40 * gap, frames))
        lost[later] = np.repeat(spaced, gap)[later]
    if pattern == "edge":
        side = lost[stop:] if rng.random() < 0.6 else lost[:start][::-1]
        side[0 if rng.random() < 0.4 else int(between(rng, 1, frames / 4)) :] = True
    if pattern == "holes":
        reach = rng.choice([span, 2 * span, frames], p=[0.45, 0.35, 0.2])
        regular = np.arange(reach) // gap % rng.choice([2, 2, 2, 3, 4, 8]) == 0
        scattered = np.repeat(rng.random(reach) < between(rng, 0.01, 0.3), gap)[:reach]
        lost[start : start + reach] = (regular if rng.random() < 0.4 else scattered)[: frames - start]
        lost[[start, stop - 1]] = True
    else:
        lost[start:stop] = True
    return Scene(truth * ~lost, lost, slice(start, stop), frames), truth[start:stop]


def output_gradient(scene, truth, opinion):
    """The loss's slope along the mixer's two outputs in each bin, and the repair's SDR in dB."""
    error = (scene.values() - truth) / scene.scale
    energy = np.sum((truth - scene.mean)[scene.lost[scene.target]] ** 2) / scene.scale**2 + 1e-12
    loss = error @ error + 1e-8 * energy + 1e-14
    adjoint = np.zeros(len(scene.signal))
    adjoint[scene.target] = 2 * error / loss
    implied = scene.variance().sum() / scene.scale**2
    gain = loss * np.sqrt(
        len(scene.where) / implied / (error @ error + 1e-30)
    )  # suits the solver's tolerance
    adjoint[scene.where] = scene.system.solve(gain * adjoint[scene.where]) / gain
    slope = (fft.rfft(adjoint).conj() * fft.rfft(scene.signal)).real * scene.precision * 2 / len(adjoint)
    surprise = np.clip(opinion.log_error_ratio + np.log(implied / loss), -2, 2)
    slopes = np.array([slope, CALIBRATION_WEIGHT * surprise * opinion.attention], np.float32)
    return slopes, 10 * np.log10(energy / loss)


def weight_gradients(mixer, evidence, slopes, rng):
    # Few bins matter to any one gap, so a weighted sample of them will do.
    size = np.abs(slopes).sum(axis=0)
    chance = np.minimum(size * (600 / (size.sum() + 1e-30)), 1)
    bins = np.flatnonzero(rng.random(len(size)) < chance)
    slopes, gradients = slopes[:, bins] / chance[bins], []
    layers = mixer.activations(evidence.per_bin[:, bins], evidence.overall)
    for weights, inputs in zip(mixer[::-1], layers[-2::-1], strict=True):
        gradients.insert(0, np.hstack([slopes @ inputs.T, np.outer(slopes.sum(axis=1), evidence.overall)]))
        slopes = weights[:, :-OVERALL].T @ slopes * (inputs > 0)
    length = np.sqrt(sum(np.sum(gradient**2) for gradient in gradients))
    return [gradient / max(1, length / LONGEST_GRADIENT) for gradient in gradients]


class RotatedAdam:
    """Adam along the gradients' principal axes (SOAP): the inputs are too alike for plain Adam."""

    def __init__(self, weights):
        self.weights, self.steps = weights, 0
        self.mean, self.square = np.zeros((2, *weights.shape))
        self.left, self.right = (np.zeros((size, size)) for size in weights.shape)
        self.axes = [np.eye(size) for size in weights.shape]

    def step(self, gradient, rate):
        self.left += 0.01 * (gradient @ gradient.T - self.left)
        self.right += 0.01 * (gradient.T @ gradient - self.right)
        if self.steps % 20 == 0:
            axes = [np.linalg.eigh(self.left)[1], np.linalg.eigh(self.right)[1]]
            self.square = (axes[0].T @ self.axes[0]) ** 2 @ self.square @ (self.axes[1].T @ axes[1]) ** 2
            self.axes = axes
        self.steps += 1
        left, right = self.axes
        self.mean += 0.07 * (gradient - self.mean)
        self.square += 0.01 * ((left.T @ gradient @ right) ** 2 - self.square)
        spread = np.sqrt(self.square / (1 - 0.99**self.steps)) + 1e-8
        self.weights -= rate * (left @ (left.T @ self.mean @ right / spread) @ right.T + 0.02 * self.weights)


def fit(mixer, clips, gaps, peak_rate, rng):
    optimisers = [RotatedAdam(weights) for weights in mixer]
    steps, recent_db = gaps // BATCH, 0.0
    for step in (progress := tqdm(range(steps), "fitting", mininterval=5)):
        batch = []
        for _ in range(BATCH):
            scene, truth = damaged_scene(rng, clips)
            for rounds_done in range(rng.choice([1, 2, 3, 4], p=[0.2, 0.5, 0.2, 0.1]) if scene.scale else 0):
                evidence = gather(scene, rounds_done)
                opinion = mixer.weigh(evidence)
                scene.apply(opinion.log_spectrum)
                slopes, sdr_db = output_gradient(scene, truth, opinion)
                batch.append(weight_gradients(mixer, evidence, slopes, rng))
                recent_db += (sdr_db - recent_db) / 2000
        rate = peak_rate * min(1, (step + 1) / 40, 1.3 * (1 - step / steps))
        for optimiser, gradients in zip(optimisers, zip(*batch, strict=True), strict=True):
            optimiser.step(sum(gradients), rate)
        progress.set_postfix_str(f"{recent_db:.2f} dB", refresh=False)


def random_mixer(rng):
    layers = [rng.normal(size=shape) / np.sqrt(shape[1]) for shape in Mixer.shapes()]
    return Mixer(
        *((layer * gain).astype(np.float32) for layer, gain in zip(layers, (0.7, 1.4, 0.02), strict=True))
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path, help="such as operators/_models/adaptive/weights.py")
    parser.add_argument("--clips", type=int, default=1200)
    parser.add_argument("--gaps", type=int, default=90000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    clips = [
        at_three_rates(clip(np.random.default_rng(seed))) for seed in tqdm(range(options.clips), "clips")
    ]
    rng = np.random.default_rng(options.seed)
    mixer = random_mixer(rng)
    fit(mixer, clips, options.gaps, 4e-3, rng)
    options.output.write_text(MODULE.format(mixer.to_text()))


if __name__ == "__main__":
    main()
