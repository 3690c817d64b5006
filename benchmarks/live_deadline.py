"""Time per call of `Concealer`, on stereo with about 4% of its blocks lost, as a share of the block's period.

A cell gives the 99.8th percentile of all calls, and in brackets their mean. Each call counts with the least
of its times in three passes, which takes the machine's own pauses out.
"""

import argparse
import time
from collections import defaultdict

import numpy as np
from live_common import burg_256, bursty_losses, print_header, print_row
from scipy import signal

import burstmend
from burstmend.operators._simulate.signals import full_band_pairs, plucked_chords

BLOCKS = ((48000, 64), (48000, 256), (44100, 512))
RATIO = 0.7
PASSES = 3


def streams(rate, seconds, rng):
    """Yield (name, sound, options)."""
    music = plucked_chords(seconds * rate, rate, rng)
    yield "music", music, {}
    yield "music, 20 ms of latency", music, {"latency_ms": 20}
    yield "music, 1 s of latency", music, {"latency_ms": 1000}
    yield "speech", speech_like(seconds * rate, rate, rng), {}
    yield (
        "derivative pairs",
        full_band_pairs(seconds * rate, RATIO, rng),
        {"layout": "derivative", "ratio": RATIO},
    )


def speech_like(frames, rate, rng):
    """Four buzzing syllables a second, each with its own glide of pitch."""
    seconds = np.arange(frames) / rate
    pitch_hz = np.interp(seconds, seconds[:: rate // 8], rng.uniform(100, 200, len(seconds[:: rate // 8])))
    voice = signal.sawtooth(2 * np.pi * np.cumsum(pitch_hz) / rate) * np.sin(4 * np.pi * seconds) ** 4
    return np.outer(voice, [0.3, 0.2]) + 1e-3 * rng.normal(size=(frames, 2))


def call_seconds(concealer, sound, lost, clock):
    blocks = np.split(np.round(32767 * sound).astype(np.int16), len(lost))
    seconds = np.empty((PASSES, len(lost)))
    for row in seconds:
        concealer.reset()
        for number, (block, missing) in enumerate(zip(blocks, lost.tolist(), strict=True)):
            start = clock()
            concealer.process(block, missing=missing)
            row[number] = clock() - start
        concealer.flush()
    return seconds.min(axis=0)


def baseline_seconds(sound, block_frames, clock):
    """The least time of one lost block."""
    seconds = []
    for _ in range(20):
        start = clock()
        for channel in sound.T:
            burg_256(channel, block_frames)
        seconds.append(clock() - start)
    return min(seconds)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=6, help="of sound for each cell")
    parser.add_argument("--cpu-time", action="store_true", help="leave out other processes, and all waiting")
    options = parser.parse_args()
    rng = np.random.default_rng(0)
    clock = time.thread_time if options.cpu_time else time.perf_counter
    rows = defaultdict(list)
    for rate, block_frames in BLOCKS:
        period = block_frames / rate
        lost = bursty_losses(options.seconds * rate // block_frames, rng)
        for name, sound, keywords in streams(rate, options.seconds, rng):
            concealer = burstmend.Concealer(rate, 2, **keywords)
            shares = call_seconds(concealer, sound[: len(lost) * block_frames], lost, clock) / period
            rows[name].append(f"{np.percentile(shares, 99.8):.0%} ({shares.mean():.0%})")
        rows["plain Burg, order 256"].append(f"{baseline_seconds(sound, block_frames, clock) / period:.0%}")
    print_header("stream", *(f"{frames} frames at {rate / 1000:g} kHz" for rate, frames in BLOCKS))
    for name, cells in rows.items():
        print_row(name, *cells)


if __name__ == "__main__":
    main()
