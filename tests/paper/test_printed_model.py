import numpy as np
import pytest
from numpy.testing import assert_allclose

from burstmend.operators import paper
from burstmend.operators._errors import ParameterError
from burstmend.operators._models.contract import Window
from burstmend.operators._models.printed import PrintedModel


def tones(frames, ratio, *, pairs, fullness=1.0, seed=0):
    """Random tones spread over the lower `fullness` of the band, as (f, f′/ω) or as f alone."""
    rng = np.random.default_rng(seed)
    frequency = rng.uniform(0, fullness, 1000)
    radians = np.outer(np.arange(frames), frequency * ratio * np.pi * (1 + pairs)) + rng.uniform(0, 7, 1000)
    return np.stack([np.sin(radians).sum(1), np.cos(radians) @ frequency][: 1 + pairs], axis=1) / 200


def fill(model, samples, lost, mended=None):
    """The values and variances of the lost samples, with the target spanning them all."""
    frames = np.flatnonzero(lost.any(axis=1))
    target = slice(frames[0], frames[-1] + 1)
    damaged = np.where(lost, 0, samples)
    damaged.flags.writeable = False
    result = model.fill(Window(damaged, lost, np.zeros_like(lost) if mended is None else mended, target, 0))
    return result.values[lost[target]], result.variance[lost[target]]


def mask(samples, frames, channels=slice(None)):
    lost = np.zeros(samples.shape, bool)
    lost[frames, channels] = True
    return lost


def test_each_pair_of_channels_gets_the_papers_answer():
    samples = np.hstack([tones(1003, 0.7, pairs=True, seed=seed) for seed in range(3)])
    frames, options = [500, 502], {"ratio": 0.7, "omega": 1}
    lost = mask(samples, frames) & np.array([1, 1, 1, 0, 0, 1], bool)
    values, _ = fill(PrintedModel(ratio=0.7, pairs=True, regularized=False), samples, lost)
    expected = [
        *paper.recover_pairs(*samples.T[:2], frames, **options),
        paper.recover_values(*samples.T[2:4], frames, **options),
        paper.recover_derivatives(*samples.T[4:], frames, **options),
    ]
    assert_allclose(values.reshape(2, 4).T, expected, atol=1e-9)


def test_single_channels_get_the_papers_answer():
    samples = np.hstack([tones(1003, 0.6, pairs=False, seed=seed) for seed in range(3)])
    frames = [500, 501, 502]
    model = PrintedModel(ratio=0.6, pairs=False, regularized=False)
    expected = [paper.recover_one_channel(channel, frames, ratio=0.6) for channel in samples.T]
    assert_allclose(fill(model, samples, mask(samples, frames))[0].reshape(3, 3).T, expected, atol=1e-9)


def test_regularization_finds_its_own_discrepancy_on_the_papers_signal():
    samples = np.stack(paper.ferreira_signal(1.2 * np.arange(-502, 504)), axis=1) / [1, np.pi]
    lost = mask(samples, slice(500, 506))
    for regularized, least, most in ((False, 11, 13), (True, 0.3, 1.1)):
        values, _ = fill(PrintedModel(ratio=0.6, pairs=True, regularized=regularized), samples, lost)
        assert least < np.abs(values - samples[lost]).max() < most


@pytest.mark.parametrize("regularized", [False, True])
@pytest.mark.parametrize(
    ("pairs", "fullness", "noise", "frames"),
    [
        (True, 1, 0, 1200),
        (True, 0.8, 0, 1200),
        (True, 0.8, 0.01, 1200),
        (False, 1, 0, 1200),
        (True, 1, 0, 200),
    ],
)
def test_variance_matches_the_error(pairs, fullness, noise, frames, regularized):
    rng = np.random.default_rng(1)
    model = PrintedModel(ratio=0.7, pairs=pairs, regularized=regularized)
    errors, variances = [], []
    for seed in range(12):
        samples = tones(frames, 0.7, pairs=pairs, fullness=fullness, seed=seed)
        samples += noise * rng.normal(size=samples.shape)
        lost = mask(samples, frames // 2 + np.array([0, 1, 6, 12]))
        values, variance = fill(model, samples, lost)
        errors.append((values - samples[lost]) ** 2)
        variances.append(variance)
    assert -5 < 10 * np.log10(np.mean(variances) / np.mean(errors)) < 8


def test_stated_noise_is_a_floor_for_the_variance():
    samples = tones(1000, 0.6, pairs=False, fullness=0.5)
    models = [PrintedModel(ratio=0.6, pairs=False, regularized=False, noise_rms=rms) for rms in (None, 0.1)]
    quiet, noisy = (fill(model, samples, mask(samples, 500))[1][0] for model in models)
    assert quiet < 1e-5
    assert noisy == pytest.approx(0.1**2 / (1 - 0.6), rel=0.01)


def test_earlier_repairs_are_not_trusted():
    samples = tones(1000, 0.7, pairs=True, fullness=0.8)
    lost, mended = mask(samples, 500), mask(samples, 480)
    model = PrintedModel(ratio=0.7, pairs=True, regularized=False)
    assert_allclose(fill(model, np.where(mended, 1e9, samples), lost, mended)[0], samples[500], atol=0.01)


@pytest.mark.parametrize("regularized", [False, True])
@pytest.mark.parametrize(
    "frames", [slice(None), slice(50, 20000), slice(0, 600, 2), slice(0, 1), slice(-9, None)]
)
def test_hopeless_patterns_stay_finite(frames, regularized):
    samples = np.tile(tones(1000, 0.7, pairs=True), (20, 1))
    lost = mask(samples, frames)
    values, variance = fill(PrintedModel(ratio=0.7, pairs=True, regularized=regularized), samples, lost)
    assert np.isfinite(values).all() and np.isfinite(variance).all()
    assert lost.all() or variance.mean() > 0.05 * np.mean((values - samples[lost]) ** 2)


def test_bad_arguments_are_named():
    with pytest.raises(ParameterError, match="not 1"):
        PrintedModel(ratio=1, pairs=True, regularized=False)
    with pytest.raises(ParameterError, match="not -1"):
        PrintedModel(ratio=0.5, pairs=True, regularized=False, noise_rms=-1)
    samples = np.ones((9, 3))
    with pytest.raises(ParameterError, match="channels, not 3"):
        fill(PrintedModel(ratio=0.5, pairs=True, regularized=False), samples, mask(samples, 4))
