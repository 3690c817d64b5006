import numpy as np
import pytest
from scipy import fft, linalg, signal

from burstmend.operators._dsp.kernels import burg, burg_on_runs, durbin, extrapolate
from burstmend.operators._models.adaptive.solver import GapSystem, split_into_blocks
from burstmend.operators._samples import runs_of

RESONATOR = np.array([1, -1.6, 0.95])
FRAMES = 4096


@pytest.fixture
def resonance(rng):
    return signal.lfilter([1], RESONATOR, rng.normal(size=FRAMES))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_burg_finds_the_filter_and_its_input_power(resonance, dtype):
    model, error = burg(resonance.astype(dtype), np.hanning(FRAMES).astype(dtype), 2)
    assert model == pytest.approx(RESONATOR, abs=0.02)
    assert error == pytest.approx(1, rel=0.1)


def test_burg_on_runs_never_reads_the_holes(resonance, rng):
    lost = rng.random(FRAMES) < 0.2
    model, _ = burg_on_runs(np.where(lost, np.nan, resonance), np.ones(FRAMES), runs_of(~lost), 2, 3.0)
    assert model == pytest.approx(RESONATOR, abs=0.02)


def test_durbin_solves_the_toeplitz_system(resonance):
    column = np.correlate(resonance, resonance, "full")[FRAMES - 1 :][:50]
    model, error = durbin(column)
    assert linalg.toeplitz(column) @ model / error == pytest.approx(np.eye(50)[0], abs=1e-9)


def test_extrapolate_continues_a_tone():
    tone = np.sin(0.3 * np.arange(200))
    assert extrapolate(np.array([1, -2 * np.cos(0.3), 1]), tone[:100], np.zeros(100)) == pytest.approx(
        tone[100:]
    )


@pytest.mark.parametrize(
    ("where", "blocks"),
    [
        (np.r_[2000:2003], 1),
        (np.r_[1500:2500], 1),
        (np.r_[1500:2000, 2003:2500, 2510:2520], 1),
        (np.r_[1000:1500, 1700:2200, 2400:2900], 3),
        (np.r_[1000:3000:2], 8),
    ],
)
def test_every_kind_of_block_agrees_with_a_dense_solve(resonance, where, blocks):
    precision = np.abs(fft.rfft(RESONATOR, FRAMES)) ** 2
    parts = split_into_blocks(where)
    assert len(parts) == blocks
    resonance[where] = 0
    matrix = fft.irfft(precision)[abs(where[:, None] - where)]
    exact = linalg.solve(matrix, -fft.irfft(fft.rfft(resonance) * precision)[where])
    system = GapSystem(precision, where, parts)
    rows = np.outer([1, -2], resonance)
    system.refill(rows)
    assert rows[:, where] == pytest.approx(np.outer([1, -2], exact), abs=1e-6 if blocks == 1 else 1)
    if blocks == 1:
        assert system.variance(slice(0, FRAMES))[where] == pytest.approx(linalg.inv(matrix).diagonal())
