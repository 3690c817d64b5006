"""Synthetic signals, and the score of a repair."""

import numpy as np

from burstmend.operators._samples import Floats, Samples


def sdr_db(clean: Samples, repaired: Samples) -> float:
    """The signal-to-distortion ratio."""
    clean = np.asarray(clean, float)
    repaired = np.asarray(repaired, float)
    return float(10 * np.log10((np.sum(clean**2) + 1e-300) / (np.sum((clean - repaired) ** 2) + 1e-300)))


def full_band_pairs(frames: int, ratio: float, rng: np.random.Generator) -> Floats:
    """(f, f′/ω) of noise that fills its band, so that nothing but the band limit predicts it. RMS 0.1."""
    bins = np.arange(1, int(ratio * frames))
    amplitudes = np.zeros((frames, 2), complex)
    amplitudes[bins, 0] = np.exp(2j * np.pi * rng.random(len(bins)))
    amplitudes[bins, 1] = amplitudes[bins, 0] * 1j * bins / (ratio * frames)
    pairs = np.fft.ifft(amplitudes, axis=0).real
    return pairs * (0.1 / pairs[:, 0].std())


def plucked_chords(frames: int, rate: float, rng: np.random.Generator) -> Floats:
    """Stereo arpeggios of decaying, slightly inharmonic notes over a noise floor, peaking near 0.7."""
    sound = np.zeros((frames, 2))
    note_frames = round(0.4 * rate)
    for number, start in enumerate(range(0, frames, note_frames)):
        semitones = (0, 5, -2, 3)[number // 4 % 4] + (0, 7, 12, 15)[number % 4]
        seconds = np.arange(min(frames - start, 8 * note_frames))[:, None] / rate
        partials = np.arange(1, 9)
        hertz = 147 * 2 ** (semitones / 12) * partials * (1 + 2e-4 * partials**2)
        envelopes = (1 - np.exp(-300 * seconds)) * np.exp(-(1.5 + 0.5 * partials) * seconds) / partials
        note = (envelopes * np.sin(2 * np.pi * hertz * seconds)) @ (hertz < rate / 2)
        pan = rng.uniform(0.3, 0.7)
        sound[start : start + len(note)] += np.outer(note, [pan, 1 - pan])
    return 0.7 * sound / abs(sound).max() + 3e-4 * rng.normal(size=sound.shape)
