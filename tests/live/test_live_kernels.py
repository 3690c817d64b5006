import numpy as np
import pytest
from scipy import linalg, signal

from burstmend.operators._dsp.kernels import extrapolate
from burstmend.operators._models.live.background import Background
from burstmend.operators._models.live.kernels import fading_burg, lead_in, unit_sized
from burstmend.operators._models.live.pitch import find_pitch
from burstmend.operators._models.live.spectrum import first_lags


def test_fading_burg_equals_the_lattice_on_explicit_errors(rng):
    x, order, forgetting = signal.lfilter([1], [1, -1.6, 0.9], rng.normal(size=300)), 20, 0.99
    weights = forgetting ** np.arange(len(x))[::-1]
    forward, backward, expected = x, x, np.ones(1)
    for _ in range(order):
        backward = np.r_[0, backward[:-1]]
        reflection = -2 * (weights @ (forward * backward)) / (weights @ (forward**2 + backward**2))
        forward, backward = forward + reflection * backward, backward + reflection * forward
        expected = np.r_[expected, 0] + reflection * np.r_[0, expected[::-1]]
    lags = np.array([(weights * x)[lag:] @ x[: len(x) - lag] for lag in range(order + 2)])
    model, energy = fading_burg(lags, x[::-1][: order + 2].copy(), forgetting)
    assert np.allclose(model, expected)
    assert energy == pytest.approx(weights @ forward**2)


@pytest.mark.parametrize(("frames", "count"), [(100, 7), (96, 8), (30, 30), (1000, 45)])
def test_first_lags_equal_the_direct_sums(frames, count, rng):
    x = rng.normal(size=frames)
    assert np.allclose(first_lags(x, count), np.correlate(x, x, "full")[frames - 1 :][:count])


@pytest.mark.parametrize("order", [0, 1, 2, 5, 30])
@pytest.mark.parametrize(("known", "frames"), [(0, 1), (0, 43), (3, 6), (50, 40), (50, 0)])
def test_extrapolation_is_the_all_pole_filter(order, known, frames, rng):
    model, errors = np.r_[1, 0.1 * rng.normal(size=order)], rng.normal(size=known + frames)
    x = signal.lfilter([1], model, errors)
    assert np.allclose(extrapolate(model, x[:known], errors[known:]), x[known:])


def test_unit_size_follows_the_peak_of_either_sign():
    for sign in 1, -1:
        unit, offset, size = unit_sized(sign * np.array([2.0, 2.0, 2.0, -6.0]) + 10)
        assert (offset, size) == (10, 6) and unit[-1] == pytest.approx(-sign)


@pytest.mark.parametrize(("frames", "known"), [(1, 1), (40, 3), (5, 9), (40, 13)])
def test_lead_in_minimises_the_errors_up_to_the_last_known_sample(frames, known, rng):
    poles = 0.9 * np.exp(1j * rng.uniform(0, np.pi, 6))
    model, ending = np.poly([*poles, *poles.conj()]), rng.normal(size=known)
    errors = linalg.convolution_matrix(model, frames + known)[: frames + known]
    expected = linalg.lstsq(errors[:, :frames], -errors[:, frames:] @ ending)[0]
    assert np.allclose(lead_in(model, frames, ending), expected, atol=1e-5)


@pytest.mark.parametrize("pitch_hz", [55, 123, 410])
def test_the_pitch_is_found_between_samples_and_not_an_octave_low(pitch_hz):
    vowel = np.cos(np.outer(2 * np.pi * pitch_hz * np.arange(800) / 16000, range(1, 6))).sum(axis=1)
    assert find_pitch(vowel, 16000).period == pytest.approx(16000 / pitch_hz, abs=0.1)


def test_the_room_is_learned_from_pauses_and_not_from_speech_or_repairs(rng):
    background, sound = Background(16000), rng.normal(size=6000)
    nothing, first_half = np.zeros(6000, bool), np.arange(6000) < 3000
    background.observe(sound, nothing, 6000)
    background.observe(np.where(first_half, 1e-4, 1) * sound, first_half, 12000)
    assert background.noise(1, 1, seed=0) is None
    background.observe(np.where(first_half, 0.01, 1) * sound, nothing, 18000)
    assert 0.006 < background.noise(1, 1, seed=0).take(4000).std() < 0.012
