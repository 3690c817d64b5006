import numpy as np
import pytest
from scipy import signal
from support import mask_of, sdr_db

import burstmend

RATE = 16000


def tune(rng, seconds):
    """Overlapping plucked notes, which no gap's sides can foretell."""
    times = np.arange(RATE) / RATE
    sound = np.zeros((seconds + 1) * RATE)
    for start in range(0, seconds * RATE, RATE // 8):
        partials = np.sin(2 * np.pi * np.outer(times, rng.uniform(350, 900) * np.arange(1, 4)))
        sound[start : start + RATE] += 0.04 * partials.sum(axis=1) * np.exp(-3 * times)
    return sound[RATE:]


def repaired(sound, start_s, stop_s, **options):
    """The SDR in the gap, and its repair."""
    gap = slice(round(start_s * RATE), round(stop_s * RATE))
    repairs = []
    lost = mask_of(len(sound), (gap.start, gap.stop))
    mended = burstmend.repair(sound, RATE, missing=lost, on_repair=repairs.append, **options)
    return sdr_db(sound[gap], mended[gap]), repairs[0]


@pytest.mark.parametrize("purpose", ["listening", "analysis"])
@pytest.mark.parametrize(("source_s", "gap_s"), [(1.0, 30.5), (5.0, 3.2)], ids=["far back", "ahead"])
@pytest.mark.slow
def test_a_long_gap_comes_from_its_passage(rng, purpose, source_s, gap_s):
    song = 0.002 * rng.normal(size=(32 * RATE, 2))
    bar = np.outer(tune(rng, 2)[: 3 * RATE // 2], [1, -0.5])
    for start_s, gain in (source_s, 0.6), (gap_s, 1):
        song[round((start_s - 0.5) * RATE) :][: len(bar)] += gain * bar
    score_db, repair = repaired(song, gap_s, gap_s + 0.4, purpose=purpose)
    assert score_db > 15
    assert (repair.outcome, repair.source_frame) == ("repaired", source_s * RATE)


def test_music_that_does_not_recur_has_no_source(rng):
    assert repaired(tune(rng, 8), 6, 6.4)[1].source_frame is None


def test_a_passage_must_fit_both_sides(rng):
    song = tune(rng, 8)
    song[5 * RATE : 6 * RATE] = song[RATE : 2 * RATE]
    assert repaired(song, 6, 6.4)[1].source_frame is None


def test_a_passage_that_is_damaged_too_is_not_used(rng):
    song = np.tile(tune(rng, 3), 2)
    repairs = []
    lost = mask_of(len(song), (16000, 22000), (64000, 70000))
    burstmend.repair(song, RATE, missing=lost, on_repair=repairs.append)
    assert [repair.source_frame for repair in repairs] == [None, None]


@pytest.mark.parametrize("bars", [2, 3])
def test_what_was_sung_over_an_earlier_bar_is_not_pasted(rng, voice, bars):
    song = np.tile(tune(rng, 3), bars)
    song[17000:21000] += 3 * voice(4000) * signal.windows.tukey(4000)
    start_s = 3 * bars - 2
    assert repaired(song, start_s, start_s + 0.4)[1].source_frame is None


def test_another_word_in_the_same_announcement_is_not_pasted(voice):
    announcement = voice(3 * RATE)
    other = announcement.copy()
    other[24000:28000] = voice(4000, pitch_hz=110)
    assert repaired(np.concatenate([other, announcement]), 4.45, 4.8)[1].source_frame is None
