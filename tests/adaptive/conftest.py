import numpy as np
import pytest


@pytest.fixture
def voice(rng):
    """Makes a vowel at 16 kHz whose pitch and level never rest."""

    def make(frames, pitch_hz=140):
        times = np.arange(frames) / 16000
        cycles = np.cumsum(pitch_hz * (1 + 0.12 * np.sin(17 * times) + 0.05 * np.sin(41 * times + 1))) / 16000
        harmonics_hz = pitch_hz * np.arange(1, 31)
        formants = sum(1 / (1 + ((harmonics_hz - hz) / 150) ** 2) * 500 / hz for hz in (500, 1500, 2500))
        vowel = np.sin(2 * np.pi * np.outer(cycles, np.arange(1, 31))) @ (formants + 100 / harmonics_hz)
        return 0.08 * vowel * (1.1 + np.sin(23 * times)) + 3e-4 * rng.normal(size=frames)

    return make
