import numpy as np
import pytest
from scipy import signal
from support import chord, mask_of, sdr_db, split

import burstmend

RATE = 44100


def repaired(clean, gaps, rate=RATE, **options):
    """The repaired sound, and the repairs."""
    repairs = []
    lost = mask_of(len(clean), *gaps)
    return burstmend.repair(clean, rate, missing=lost, on_repair=repairs.append, **options), repairs


def band_levels_db(sound, gaps, edges_hz=(200, 1000, 4000, 16000)):
    """In the middle of the gaps, which have one length."""
    pieces = np.array([sound[start:stop] for start, stop in gaps])
    power = np.mean(np.abs(np.fft.rfft(pieces * np.hanning(pieces.shape[1]))) ** 2, axis=0)
    hz = np.fft.rfftfreq(pieces.shape[1], 1 / RATE)
    return 10 * np.log10(np.histogram(hz, edges_hz, weights=power)[0])


def hiss(rng, frames, channels=1):
    return 0.02 * signal.lfilter([1], [1, -0.7], rng.normal(size=(frames, channels)), axis=0)


def spaced(frames, count=4):
    return [
        (start, start + frames) for start in range(15000, 15000 + count * (frames + 15000), frames + 15000)
    ]


@pytest.mark.parametrize("gap_ms", [10, 30, 80, 119, 121, 300])
@pytest.mark.slow
def test_listening_keeps_every_band_and_analysis_invents_nothing(rng, gap_ms):
    gaps = spaced(round(gap_ms * RATE / 1000), count=max(200 // gap_ms, 3))
    clean = hiss(rng, gaps[-1][1] + 15000)[:, 0]
    wanted_db = band_levels_db(clean, gaps)
    # The shortest gap holds only two cycles of the lowest band, and its edges are faded.
    assert (
        abs(band_levels_db(repaired(clean, gaps)[0], gaps) - wanted_db) < [5 if gap_ms == 10 else 3, 3, 3]
    ).all()
    assert (band_levels_db(repaired(clean, gaps, purpose="analysis")[0], gaps) < wanted_db - 8).all()


def test_a_complete_estimate_gets_next_to_nothing():
    gaps = spaced(1323)
    clean = chord(gaps[-1][1] + 15000, noise=1e-4)
    heard, exact = (sdr_db(clean, repaired(clean, gaps, purpose=p)[0]) for p in ("listening", "analysis"))
    assert heard > exact - 4


def test_a_gap_too_short_to_hear_is_the_estimate(rng):
    clean = hiss(rng, 20000)
    heard, exact = (repaired(clean, [(9000, 9060)], purpose=p)[0] for p in ("listening", "analysis"))
    assert np.array_equal(heard, exact)


def test_each_band_keeps_its_place_in_the_stereo_image(rng):
    low_pass = signal.butter(6, 1500, fs=RATE, output="sos")
    high_pass = signal.butter(6, 4000, "high", fs=RATE, output="sos")
    bass, treble = (signal.sosfilt(band, 0.1 * rng.normal(size=40000)) for band in (low_pass, high_pass))
    clean = np.outer(bass, [1, 0.4]) + np.outer(treble, [0.3, -0.5])
    fill = repaired(clean, [(18000, 21000)])[0][18000:21000]
    for band, ratio in (low_pass, 0.4), (high_pass, -0.5 / 0.3):
        left, right = signal.sosfilt(band, fill.T)
        assert sdr_db(right, ratio * left) > 15


def test_moving_the_ends_a_little_leaves_the_fill_much_the_same(rng):
    clean = hiss(rng, 40000) + 0.3 * chord(40000)
    one, other = (repaired(clean, [gap])[0][20000:21500] for gap in ((20000, 21500), (19997, 21502)))
    assert sdr_db(clean[20000:21500], one) == pytest.approx(sdr_db(clean[20000:21500], other), abs=0.5)


def test_blocks_and_threads_change_nothing(rng):
    clean = hiss(rng, 48000, 2) + chord(48000, 16000, 2)
    lost = mask_of(len(clean), (4000, 4320), (4900, 5500), (20000, 22000), (40000, 40100))
    concealer = burstmend.Concealer(16000, 2, latency_ms=None, threads=2)
    blocks = map(concealer.process, split(clean, [333, 4097]), split(lost, [333, 4097]))
    streamed = np.concatenate([*blocks, concealer.flush()])
    assert np.array_equal(streamed, burstmend.repair(clean, 16000, missing=lost))


def test_analysis_follows_a_moving_pitch(voice, monkeypatch):
    clean = voice(40000)
    gaps = [(start, start + 400) for start in range(4000, 36000, 4500)]
    with_glide = sdr_db(clean, repaired(clean, gaps, 16000, purpose="analysis")[0])
    monkeypatch.setattr("burstmend.operators._models.adaptive.sizes.Plan.corrects_pitch", False)
    assert with_glide > sdr_db(clean, repaired(clean, gaps, 16000, purpose="analysis")[0]) + 1


def test_a_voice_stays_periodic_through_a_gap(voice):
    clean = voice(40000)
    gaps = [(start, start + 960) for start in range(4000, 36000, 4500)]
    treble = signal.sosfilt(
        signal.butter(4, 1000, "high", fs=16000, output="sos"), repaired(clean, gaps, 16000)[0]
    )
    periodicities = []
    for start, _ in gaps:
        middle = treble[start + 400 : start + 560]
        later = np.lib.stride_tricks.sliding_window_view(treble[start + 490 : start + 710], 160)
        periodicities.append(np.max(later @ middle / np.linalg.norm(later, axis=1)) / np.linalg.norm(middle))
    assert np.median(periodicities) > 0.85


@pytest.mark.parametrize("purpose", ["listening", "analysis"])
def test_the_report_describes_what_was_written(rng, purpose):
    gaps = spaced(2000)
    clean = hiss(rng, gaps[-1][1] + 15000)
    mended, repairs = repaired(clean, gaps, purpose=purpose)
    for repair in repairs:
        error = (mended - clean)[repair.start_frame : repair.stop_frame]
        assert 20 * np.log10(repair.expected_error_rms / error.std()) == pytest.approx(0, abs=2)
    assert [repair.outcome for repair in repairs] == ["guess"] * len(gaps)


def test_a_long_gap_that_is_well_determined_is_no_guess():
    assert repaired(chord(50000), [(20000, 27000)])[1][0].outcome == "repaired"


@pytest.mark.parametrize(("packet", "packets"), [(32, 400), (320, 100)])
def test_the_expected_error_holds_under_heavy_loss(rng, packet, packets):
    clean = 3 * hiss(rng, packet * packets) + chord(packet * packets, 16000)
    repairs = []
    lost = np.repeat(rng.random(packets) < 0.3, packet)
    error = burstmend.repair(clean, 16000, missing=lost, on_repair=repairs.append) - clean
    ratios = [
        r.expected_error_rms / np.sqrt(np.mean(error[r.start_frame : r.stop_frame] ** 2)) for r in repairs
    ]
    assert 20 * np.mean(np.log10(ratios)) == pytest.approx(0, abs=2)
