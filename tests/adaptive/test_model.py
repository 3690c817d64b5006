import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from support import chord, sdr_db

from burstmend.operators._models.adaptive import AdaptiveModel, multirate
from burstmend.operators._models.contract import Window

RATE = 44100
QUALITIES = ["fast", "normal", "best"]


def fill(clean, lost, target=None, rate=RATE, purpose="analysis", **options):
    """The fill of `target`, by default all that is lost, and the truth there."""
    clean = clean.reshape(len(clean), -1)
    if isinstance(lost, np.ndarray) and lost.dtype == bool:
        mask = lost
    else:
        mask = np.zeros(clean.shape, bool)
        mask[lost] = True
    frames = np.flatnonzero(mask.any(axis=1))
    target = target or slice(int(frames[0]), int(frames[-1]) + 1)
    window = Window(np.where(mask, 0, clean), mask, np.zeros_like(mask), target, 0)
    for array in window[:3]:
        array.flags.writeable = False
    result = AdaptiveModel(rate, purpose=purpose, **options).fill(window)
    assert np.isfinite(result.values).all() and (result.variance >= 0).all()
    inside = mask[target]
    return result._replace(values=result.values[inside], variance=result.variance[inside]), clean[target][
        inside
    ]


def score(*arguments, **options):
    result, truth = fill(*arguments, **options)
    return sdr_db(truth, result.values)


def rumble(rng, frames, channels=1):
    """Noise that cannot be predicted over more than a few frames."""
    return 0.03 * signal.lfilter([1], [1, -0.9], rng.normal(size=(frames, channels)), axis=0)


def level_db(x):
    return 10 * np.log10(np.mean(x**2))


@pytest.mark.parametrize(("quality", "needed_db"), [("fast", 20), ("normal", 38), ("best", 38)])
def test_a_chord_comes_back(quality, needed_db):
    assert score(chord(40000), slice(20000, 20441), quality=quality) > needed_db


@pytest.mark.parametrize("rate", [100, 8000, 96000, 384000])
def test_any_rate(rate):
    frames, gap = max(rate // 2, 3000), max(rate // 100, 10)
    assert score(chord(frames, max(rate, 1000)), slice(frames // 2, frames // 2 + gap), rate=rate) > 30


@pytest.mark.parametrize("scale", [1e-150, 1e-9, 1e9, 1e150])
def test_the_scale_plays_no_part(scale):
    x = chord(12000)
    plain, scaled = (fill(sound, slice(6000, 6300), purpose="listening")[0] for sound in (x, x * scale))
    assert scaled.values / scale == pytest.approx(plain.values, abs=1e-5)
    assert scaled.variance / scale**2 == pytest.approx(plain.variance, rel=0.01)


@pytest.mark.parametrize("hz", [30, 997, 11025, 21000])
@pytest.mark.parametrize("gap", [slice(20000, 20001), slice(20000, 22000)])
def test_a_pure_tone_on_an_offset(hz, gap):
    tone = np.sin(2 * np.pi * hz / RATE * np.arange(42000) + 1)
    result, _ = fill(1000 + tone, gap)
    assert np.abs(result.values - 1000 - tone[gap]).max() < 0.01


@pytest.mark.parametrize("level", [0.0, -0.25])
@pytest.mark.parametrize("gap", [slice(5000, 5100), slice(5000, 25000)])
def test_a_constant_stays_constant(level, gap):
    assert fill(np.full(30000, level), gap, purpose="listening")[0].values == pytest.approx(level, abs=1e-12)


@pytest.mark.parametrize("quality", QUALITIES)
@pytest.mark.parametrize("direction", [1, -1])
def test_an_onset_in_the_gap_neither_rings_nor_overshoots(quality, direction):
    x = chord(30000)
    x[:15000] = 0
    result, truth = fill(x[::direction], slice(14500, 15500), quality=quality)
    values = result.values[::direction]
    assert sdr_db(truth, result.values) > 2
    assert np.abs(values).max() <= np.abs(x).max()
    assert np.abs(values[:20]).max() < 0.02


@pytest.mark.parametrize("gap", [slice(10000, 10030), slice(10000, 11000), slice(10000, 25000)])
def test_a_full_scale_square_wave_does_not_overshoot(gap):
    square = signal.square(2 * np.pi * 331.3 / RATE * np.arange(35000))
    assert np.abs(fill(square, gap, purpose="listening")[0].values).max() < 1.02


@pytest.mark.parametrize("gap", [slice(0, 200), slice(3, 200), slice(11800, 12000), slice(11800, 11997)])
def test_a_gap_at_either_end(gap):
    assert score(chord(12000), gap) > 20


def test_a_gap_beside_one_too_long_to_fill():
    assert score(chord(60000), np.r_[15000:15200, 15210:55000], slice(15000, 15200)) > 20


@pytest.mark.parametrize(
    "lost",
    [
        np.r_[8000:8300, 8302:8600, 8650:8700],
        np.r_[8000:9500:3],
        np.r_[8000:12000:4, 8001:12000:4],
        np.flatnonzero(np.random.default_rng(0).random(20000) < 0.2),
        np.r_[1:20000:2],
        np.flatnonzero(np.repeat(np.random.default_rng(1).random(78) < 0.2, 256)),
    ],
    ids=["close", "every third", "two of four", "scattered everywhere", "every other", "packets"],
)
def test_crowded_losses(lost):
    assert score(chord(20000), lost, slice(8000, 12000)) > 25


@pytest.mark.parametrize("quality", QUALITIES)
@pytest.mark.parametrize("pattern", [np.r_[0:16], np.r_[0:400:4, 1:400:4]])
@pytest.mark.slow
def test_white_noise_is_not_overfitted(rng, quality, pattern):
    options = {"rate": 8000, "quality": quality, "purpose": "analysis"}
    fills = [fill(rng.normal(size=(6000, 2)), 3000 + pattern, **options) for _ in range(12)]
    values, truth = np.concatenate([f.values for f, _ in fills]), np.concatenate([t for _, t in fills])
    assert level_db(values) < level_db(truth) - 12


@pytest.mark.parametrize("quality", QUALITIES)
@pytest.mark.parametrize("frames", [300, 12000])
def test_a_surviving_channel_restores_its_echo(rng, quality, frames):
    source = rumble(rng, 44000)[:, 0]
    x = np.stack([source, 0.6 * np.roll(source, 7), rumble(rng, 44000)[:, 0]], axis=1)
    x += 1e-3 * rng.normal(size=x.shape)
    assert score(x, (slice(16000, 16000 + frames), 1), quality=quality) > 15


def test_an_unrelated_channel_does_no_harm(rng):
    x, gap = np.hstack([chord(30000), rumble(rng, 30000)]), slice(15000, 15500)
    assert score(x, (gap, 0)) > score(x[:, 0], gap) - 0.5


def test_channels_that_lose_different_frames_help_each_other(rng):
    x = rumble(rng, 30000) * [1, -0.5] + 1e-3 * rng.normal(size=(30000, 2))
    lost = np.zeros(x.shape, bool)
    lost[15000:15300, 0] = lost[15400:15700, 1] = lost[18000:18300, 1] = True
    assert score(x, lost, slice(15000, 15700)) > 15


@pytest.mark.parametrize("lag", [-30011, 20003])
def test_best_finds_a_repeated_passage(rng, lag):
    x = rumble(rng, 90000)
    x[40000 + lag : 56000 + lag] = 0.7 * x[40000:56000] + 1e-3 * rng.normal(size=(16000, 1))
    assert score(x, slice(48000, 48500), quality="best") > 12


def test_best_follows_a_gliding_voice(rng):
    pitch_hz, numbers = 150 * (1 + 0.04 * np.sin(np.arange(4500) / 700)), np.arange(1, 21)
    voice = np.sin(2 * np.pi * np.outer(np.cumsum(pitch_hz) / 16000, numbers)) @ (1 / numbers)
    voice += 0.01 * rng.normal(size=len(voice))
    normal, best = (score(voice, slice(2000, 2320), rate=16000, quality=name) for name in ("normal", "best"))
    assert best > normal + 3


def test_a_dead_channel_is_no_obstacle():
    lost = np.zeros((12000, 2), bool)
    lost[6000:6100, 0] = lost[:, 1] = True
    result, truth = fill(chord(12000, channels=2), lost, slice(6000, 6100))
    assert sdr_db(truth[::2], result.values[::2]) > 30
    assert not result.values[1::2].any()


@pytest.mark.parametrize("frames", [800, 20000])
def test_a_panned_source_stays_in_its_place(rng, frames):
    x = (chord(50000) + rumble(rng, 50000)) * [1, 0.3] + 1e-3 * rng.normal(size=(50000, 2))
    left, right = fill(x, slice(15000, 15000 + frames), purpose="listening")[0].values.reshape(-1, 2).T
    assert sdr_db(right, 0.3 * left) > 20


@pytest.mark.parametrize("seconds", [0.15, 0.5, 2])
@pytest.mark.parametrize("kind", ["noise", "chord"])
def test_a_long_gap_keeps_level_and_timbre(rng, seconds, kind):
    frames = int(seconds * RATE)
    x = rumble(rng, frames + 40000) if kind == "noise" else chord(frames + 40000)
    result, truth = fill(x, slice(20000, 20000 + frames), purpose="listening")
    for piece in np.array_split(result.values, round(seconds / 0.075)):
        assert level_db(piece) == pytest.approx(level_db(truth), abs=2.5)
    assert level_db(np.diff(result.values)) == pytest.approx(level_db(np.diff(truth)), abs=2)
    assert level_db(result.values - truth) < 10 * np.log10(result.variance.mean()) + 8


def test_a_steady_tone_is_carried_across_a_second():
    assert score(np.sin(0.0627 * np.arange(70000) + 1), slice(10000, 10000 + RATE)) > 30


def test_for_analysis_a_long_gap_fades(rng):
    result, truth = fill(rumble(rng, 60000), slice(20000, 40000), purpose="analysis")
    assert not result.guess
    assert sdr_db(truth, result.values) > -0.3


@pytest.mark.parametrize("quality", QUALITIES)
@pytest.mark.slow
def test_the_expected_error_tracks_the_true_one(rng, quality):
    misses_db = []
    for noise in 1e-3, 1e-2, 0.3:
        for frames in 10, 100, 1000:
            x = chord(30000, noise=1e-5, seed=frames) + noise * rumble(rng, 30000) / 0.07
            result, truth = fill(x, slice(15000, 15000 + frames), quality=quality)
            misses_db.append(10 * np.log10(result.variance.mean()) - level_db(result.values - truth))
    assert abs(np.mean(misses_db)) < 3
    assert np.std(misses_db) < 5


def test_the_lower_rate_costs_little(rng, monkeypatch):
    x = chord(40000, channels=2) + np.cumsum(rumble(rng, 40000, 2), axis=0) / 100
    factors = []
    decimate = multirate.decimate
    monkeypatch.setattr(multirate, "decimate", lambda *given: factors.append(given[1]) or decimate(*given))
    lowered_db = score(x, slice(20000, 21000))
    assert min(factors) > 1
    monkeypatch.setattr(multirate, "choose_factor", lambda *_: 1)
    assert lowered_db > score(x, slice(20000, 21000)) - 1


def test_a_weak_high_tone_keeps_the_full_rate():
    tones = np.sin(np.outer(np.arange(40000), [0.05, 2.5])) @ [0.5, 0.005]
    assert score(tones, slice(20000, 22000)) > 55


@pytest.mark.parametrize("quality", QUALITIES)
def test_a_step_hidden_in_the_gap_is_not_reported_as_exact(quality):
    result, _ = fill(1.0 * (np.arange(20000) > 10400), slice(10000, 10900), quality=quality)
    assert result.variance.mean() > 1e-5


@given(
    frames=st.integers(1, 900),
    channels=st.integers(1, 3),
    share=st.sampled_from([0.02, 0.5, 0.98, 1]),
    run=st.sampled_from([1, 30, 400]),
    kind=st.sampled_from(["noise", "ramp", "click", "alternating"]),
    quality=st.sampled_from(QUALITIES),
    seed=st.integers(0, 99),
)
def test_any_window_gets_a_bounded_fill(frames, channels, share, run, kind, quality, seed):
    rng, times = np.random.default_rng(seed), np.arange(frames)[:, None] + np.zeros(channels)
    shapes = {"ramp": times / frames, "click": 1.0 * (times == frames // 2), "alternating": (-1) ** times}
    x = shapes.get(kind, rng.uniform(-1, 1, times.shape))
    lost = np.repeat(rng.random(x.shape) < share, run, axis=0)[:frames]
    lost[rng.integers(frames), 0] = True
    assert np.abs(fill(x, lost, rate=1000, quality=quality, purpose="listening")[0].values).max() <= 3


def test_construction_loads_nothing_heavy():
    code = (
        "import sys; from burstmend.operators._models.adaptive import AdaptiveModel;"
        "AdaptiveModel(48000).context_frames(9, 9); assert not {'numba', 'scipy'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
