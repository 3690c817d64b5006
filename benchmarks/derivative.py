"""Accuracy and speed on pairs and on protected streams: python benchmarks/derivative.py [RECORDING ...]

Without recordings, the sound is synthetic. Times are CPU times.
"""

import sys
import time

import numpy as np
import soundfile
from threadpoolctl import threadpool_limits

import burstmend
from burstmend.operators._simulate.instrument import sampled_pairs
from burstmend.operators._simulate.signals import full_band_pairs, plucked_chords, sdr_db

PAIRS = {"layout": "derivative", "ratio": 0.7}
PAIR_RATE = 48000
SOUND_SECONDS = 3
SPEED_SECONDS = 5
RNG = np.random.default_rng(0)


def timed(work, repeats=1):
    """The result, and the least time that it took."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return result, min(times)


def rounded(x):
    return np.round(32768 * x) / 32768


def print_table(header, rows):
    print(f"\n| {' | '.join(header)} |\n{'| --- ' * len(header)}|")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def sounds(paths):
    """The first channel of each, peaking at −3 dBFS, and its rate."""
    for path in paths:
        with soundfile.SoundFile(path) as file:
            file.seek(max(file.frames - SOUND_SECONDS * file.samplerate, 0) // 2)
            sound = file.read(SOUND_SECONDS * file.samplerate, always_2d=True)[:, 0]
            yield 0.7 * sound / abs(sound).max(), file.samplerate
    if not paths:
        yield plucked_chords(SOUND_SECONDS * 44100, 44100, RNG)[:, 0], 44100


def score(pairs, rate, lost, **options):
    mended = burstmend.repair(rounded(pairs), rate, missing=lost, purpose="analysis", **options)
    return sdr_db(pairs[lost, 0], mended[lost, 0])


def instrument_rows():
    noise = RNG.normal(0, 0.1, 80000)
    instruments = {
        "ideal": sampled_pairs(noise),
        "gain 1.1": sampled_pairs(noise, gain=1.1),
        "half a pair late": sampled_pairs(noise, delay_frames=0.5),
        "gain −0.8, late, rolled off, offset": sampled_pairs(noise, gain=-0.8, delay_frames=0.05, corner=4)
        + np.array([0, 0.01]),
    }
    for name, pairs in instruments.items():
        places = np.arange(len(pairs)) % 700
        losses = (places == 350, (places == 350) | (places == 351))
        scores = [score(pairs, 8000, lost, **PAIRS) for lost in losses]
        scores.append(score(pairs, 8000, losses[0], layout="derivative"))
        yield [name, *(f"{each:.0f}" for each in scores)]


def burst_rows(recordings):
    for frames in (1, 4, 16, 64):
        scores = []
        for sound, rate in recordings:
            pairs = sampled_pairs(sound, gain=0.9, delay_frames=0.1)
            lost = (np.arange(len(pairs)) + 1500) % 3000 < frames
            scores.append([score(pairs, rate / 2, lost, **options) for options in (PAIRS, {})])
        yield [str(frames), *(f"{each:.1f}" for each in np.mean(scores, axis=0))]


def speed_rows(recordings):
    noise = full_band_pairs(SPEED_SECONDS * PAIR_RATE, 0.7, RNG)
    sound = sampled_pairs(recordings[0][0])
    cases = {
        "noise, none lost (baseline)": (noise, np.zeros(len(noise), bool)),
        "noise, every 20th lost": (noise, np.arange(len(noise)) % 20 == 10),
        "noise, 5% lost at random": (noise, RNG.random(len(noise)) < 0.05),
        "sound, 5% lost at random": (sound, RNG.random(len(sound)) < 0.05),
    }
    for name, (pairs, lost) in cases.items():
        stored = rounded(pairs)

        def work(stored=stored, lost=lost):
            return burstmend.repair(stored, PAIR_RATE, missing=lost, **PAIRS)

        mended, seconds = timed(work, 3)
        quality = f"{sdr_db(pairs[lost], mended[lost]):.0f}" if lost.any() else ""
        yield [name, f"{len(pairs) / PAIR_RATE / seconds:.0f}", quality]


def through_graph(samples, rate, build):
    source = burstmend.from_blocks(np.split(samples, range(65536, len(samples), 65536)), rate=rate)
    node = build(source)
    blocks = node.sink_to_list()
    source.run()
    return np.concatenate(blocks), node.rate


def unprotected(sound, rate, lost_ms):
    """The SDR of the whole, and the speed over real time."""
    samples = np.round(32768 * sound[:, None]).astype(np.int16)
    wire, wire_rate = through_graph(samples, rate, lambda source: source.protect(ratio=0.7, burst_ms=20))
    for start in range(wire_rate // 3, len(wire) - wire_rate // 3, wire_rate // 2):
        wire[start : start + wire_rate * lost_ms // 1000] = 0
    (back, _), seconds = timed(
        lambda: through_graph(wire, wire_rate, lambda source: source.unprotect(ratio=0.7, burst_ms=20))
    )
    return sdr_db(samples, back), len(samples) / rate / seconds


def protection_rows(recordings):
    unprotected(*recordings[0], 30)  # loads the compiled code
    for lost_ms in (0, 20, 30, 45, 60, 120):
        results = [unprotected(*recording, lost_ms) for recording in recordings]
        yield [str(lost_ms), *(f"{each:.0f}" for each in np.mean(results, axis=0))]


def main(paths):
    recordings = list(sounds(paths))
    print_table(["second channel", "one pair, dB", "two", "one, ratio left out"], instrument_rows())
    print_table(["pairs lost in a row", "as pairs, dB", "as plain channels"], burst_rows(recordings))
    print_table(["48,000 pairs a second", "× real time", "dB"], speed_rows(recordings))
    print_table(["ms lost twice a second", "whole, dB", "× real time"], protection_rows(recordings))


if __name__ == "__main__":
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded for the limit to reach it)

    with threadpool_limits(1):
        main(sys.argv[1:])
