"""Seeded imitations of instruments, voices, drums, birds and rooms, for fitting the adaptive model."""

import numpy as np
from scipy import fft, signal

RATE = 44100
FRAMES = 1 << 17
_TABLE = 4096


def between(rng, low, high):
    """A number that is uniform on a logarithmic scale."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _unit(sound):
    return sound / (np.sqrt(np.mean(sound**2)) + 1e-20)


def _wander(rng, frames, hz):
    """A smooth random curve of about unit size that turns `hz` times a second."""
    knots = int(frames * hz / RATE) + 4
    curve = signal.resample(rng.normal(size=knots), 16 * knots)
    return np.interp(np.arange(frames) * (16 * hz / RATE), np.arange(16 * knots), curve)


def _timbre(rng, hz, steepest=3.0):
    """Gains at the frequencies `hz`: a random slope, corner and set of bumps."""
    bumps = np.interp(np.log1p(hz / 300), np.linspace(0, 4.5, 16), rng.normal(size=16) * rng.uniform(0.2, 1))
    return np.exp(bumps) * (1 + (hz / between(rng, 150, 3000)) ** 2) ** (-rng.uniform(0.5, steepest) / 2)


def _shape(sound, gains_at):
    size = fft.next_fast_len(len(sound), real=True)
    return fft.irfft(fft.rfft(sound, size) * gains_at(fft.rfftfreq(size, 1 / RATE)), size)[: len(sound)]


def _noise(rng, frames):
    return _unit(_shape(rng.normal(size=frames), lambda hz: _timbre(rng, hz, 2.0)))


def _envelope(frames, attack_s, release_s):
    seconds = np.arange(frames) / RATE
    return np.sin(np.pi / 2 * np.minimum(1, seconds / attack_s)) ** 2 * np.tanh(seconds[::-1] / release_s)


def _harmonics(pitch_hz, amplitudes):
    table = fft.irfft(np.r_[0, amplitudes[: int(0.45 * RATE / pitch_hz.max())]], _TABLE)
    position = np.cumsum(pitch_hz) * (_TABLE / RATE) % _TABLE
    return np.interp(position, np.arange(_TABLE + 1), np.r_[table, table[0]])


def _amplitudes(rng, pitch_hz):
    phases = np.exp(2j * np.pi * rng.random(120))
    return _timbre(rng, pitch_hz * np.arange(1, 121)) * phases * np.exp(0.5 * rng.normal(size=120))


def _struck(rng, frames, pitch_hz):
    numbers = np.arange(1, 17)
    partials = pitch_hz * numbers * np.sqrt(1 + between(rng, 1e-5, 1e-2) * numbers**2)
    partials = partials[partials < 0.45 * RATE]
    partials = np.r_[partials, partials[:6] * (1 + 1e-3 * rng.normal(size=len(partials[:6])))]
    seconds = np.arange(frames) / RATE
    decay_s = between(rng, 0.15, 4)
    sound = np.zeros(frames)
    for hz, gain in zip(partials, _timbre(rng, partials, 4.0), strict=True):
        decay = np.exp(-seconds * (rng.uniform(0.5, 1.5) * (1 + hz / 1500) / decay_s))
        cycles = hz * seconds + rng.random()
        sound += gain * rng.rayleigh() * decay * np.sin(2 * np.pi * (cycles - np.rint(cycles)).astype("f"))
    thump = _noise(rng, frames) * np.exp(-seconds / between(rng, 0.005, 0.1)) * between(rng, 0.01, 0.5)
    return (_unit(sound) + thump) * _envelope(frames, between(rng, 0.001, 0.01), between(rng, 0.01, 0.1))


def _held(rng, frames, pitch_hz):
    seconds = np.arange(frames) / RATE
    sound = np.zeros(frames)
    for _ in range(rng.choice([1, 1, 1, 3])):
        vibrato = between(rng, 3e-4, 0.025) * np.sin(2 * np.pi * (rng.uniform(4, 7) * seconds + rng.random()))
        drift = between(rng, 2e-4, 6e-3) * _wander(rng, frames, between(rng, 5, 60))
        scoop = 0.03 * rng.normal() * np.exp(-seconds / between(rng, 0.005, 0.05))
        tone = _harmonics(pitch_hz * np.exp(vibrato + drift + scoop), _amplitudes(rng, pitch_hz))
        sound += tone * np.exp(between(rng, 0.02, 0.4) * _wander(rng, frames, between(rng, 3, 30)))
    sound = _unit(sound) + between(rng, 0.002, 0.1) * _noise(rng, frames)
    return sound * _envelope(frames, between(rng, 0.01, 0.15), between(rng, 0.01, 0.1))


def _syllable(rng, frames, pitch_hz):
    glide = rng.uniform(0.02, 0.15) * _wander(rng, frames, 8) + between(rng, 0.002, 0.02) * _wander(
        rng, frames, 90
    )
    source = _unit(_harmonics(pitch_hz * np.exp(glide), 1 / np.arange(1, 121) ** rng.uniform(1, 2)))
    source += between(rng, 0.005, 0.1) * rng.normal(size=frames)
    vowels = np.stack([source, source])
    for vowel in vowels:
        for low, high in (250, 850), (800, 2300), (2200, 3400):
            pole = np.exp(np.pi * (2j * between(rng, low, high) - between(rng, 60, 250)) / RATE)
            vowel[:] = _unit(signal.lfilter([1, -0.7], np.poly([pole, pole.conjugate()]).real, vowel))
    blend = 0.5 + 0.5 * np.tanh(2 * _wander(rng, frames, 12))
    voiced = (blend * vowels[0] + (1 - blend) * vowels[1]) * np.exp(0.4 * _wander(rng, frames, 25))
    hiss = np.diff(rng.normal(size=frames + 1)) * np.exp(
        -np.arange(frames) / RATE / between(rng, 0.005, 0.06)
    )
    attack = _envelope(frames, between(rng, 0.01, 0.12), between(rng, 0.02, 0.1))
    return voiced * attack + between(rng, 0.005, 0.4) * hiss


def _drum(rng, frames, pitch_hz):
    seconds = np.arange(frames) / RATE
    sweep = pitch_hz * (1 + rng.uniform(0, 2) * np.exp(-seconds / 0.02))
    skin = np.sin(2 * np.pi * np.cumsum(sweep) / RATE) * np.exp(-seconds / between(rng, 0.02, 0.2))
    rattle = _noise(rng, frames) if rng.random() < 0.5 else np.diff(rng.normal(size=frames + 1)) / 3
    rattle *= np.exp(-seconds / between(rng, 0.005, 0.15))
    return (
        3 * (between(rng, 0.03, 1) * skin + between(rng, 0.03, 1) * rattle) * _envelope(frames, 0.001, 0.01)
    )


def _call(rng, frames, pitch_hz):
    glide = between(rng, 0.01, 0.2) * _wander(rng, frames, between(rng, 4, 80))
    tone = _harmonics(pitch_hz * np.exp(glide), between(rng, 0.01, 0.5) ** np.arange(6))
    return _unit(tone) * _envelope(frames, between(rng, 0.005, 0.05), 0.02)


# The maker of each note, the range of the part's pitch in Hz, and of its notes' lengths in seconds
_PARTS = {
    "struck": (_struck, (60, 1200), (0.15, 2.0)),
    "held": (_held, (60, 1200), (0.12, 1.5)),
    "voice": (_syllable, (90, 260), (0.15, 0.35)),
    "drums": (_drum, (45, 200), (0.12, 0.6)),
    "calls": (_call, (300, 5000), (0.06, 0.6)),
}


def _part(rng, name):
    make, pitches, lengths = _PARTS[name]
    pitch_hz = between(rng, *pitches)
    length_s = between(rng, *lengths)
    ringing = rng.uniform(1, 2.5) if name == "struck" else 1.1
    sound = np.zeros(3 * FRAMES)
    at = int(FRAMES - rng.random() * length_s * RATE)
    while at < 2 * FRAMES:
        step = int(length_s * rng.choice([0.5, 1, 1, 1.5]) * RATE)
        frames = min(int(step * ringing), FRAMES)
        semitones = rng.integers(-7, 8) / (3 if name == "voice" else 1)
        sound[at : at + frames] += make(rng, frames, pitch_hz * 2 ** (semitones / 12)) * between(rng, 0.4, 1)
        at += step
    return sound[FRAMES : 2 * FRAMES]


def _in_room(rng, sound):
    seconds = np.arange(RATE) / RATE
    tail = _shape(rng.normal(size=RATE), lambda hz: 1 / (1 + hz / 6000)) * (seconds > 0.003)
    tail *= np.exp(-seconds / between(rng, 0.01, 0.3))
    wet = _unit(signal.fftconvolve(sound, tail)[:FRAMES])
    return _unit(sound) + between(rng, 0.03, 3) * wet


def _test_signal(rng):
    """Steady tones, noise and random walks, as instruments in a laboratory record them."""
    cycles = np.outer(np.arange(FRAMES), [between(rng, 1e-3, 0.45) for _ in range(rng.integers(1, 12))])
    tones = np.sin(2 * np.pi * (cycles + rng.random(cycles.shape[1]))) @ rng.rayleigh(size=cycles.shape[1])
    white = rng.normal(size=FRAMES)
    cutoff_hz = between(rng, 1000, 20000)
    banded = _shape(white, lambda hz: hz < cutoff_hz)
    noisy_tones = tones + between(rng, 1e-4, 1) * white
    choices = [noisy_tones, noisy_tones, white, white, banded, np.cumsum(white), _noise(rng, FRAMES)]
    return choices[rng.integers(len(choices))]


def clip(rng):
    """`FRAMES` samples of some kind of sound, rounded as a recorder would."""
    kind = rng.choice(["solo", "band", "voice", "test"], p=[0.3, 0.43, 0.15, 0.12])
    if kind == "test":
        sound = _unit(_test_signal(rng))
    else:
        count = rng.integers(2, 6) if kind == "band" else 1
        names = (
            ["voice"]
            if kind == "voice"
            else rng.choice(list(_PARTS), count, p=[0.42, 0.36, 0.04, 0.12, 0.06])
        )
        sound = sum(_part(rng, name) * between(rng, 0.2, 1) for name in names)
        if rng.random() < (0.4 if kind == "voice" else 0.8):
            sound = _in_room(rng, sound)
        sound = _unit(sound) + between(rng, 3e-4, 0.05) * _noise(rng, FRAMES)
        if rng.random() < 0.5:
            cutoff_hz = rng.uniform(7000, 21000)
            sound = _shape(sound, lambda hz: 0.5 - 0.5 * np.tanh((hz - cutoff_hz) / 100))
    step = between(rng, 3e-5, 3e-3)
    return (np.rint(sound / step) * step).astype(np.float32)
