"""Time per block inside `Concealer`, on stereo with about 4% of its blocks lost.

The percentiles are over the blocks in which a gap is worked on, as a share of the block's period.
"""

import argparse
import time

import numpy as np
from live_common import burg_256, bursty_losses, print_header, print_row
from scipy import signal

import burstmend
from burstmend.operators._simulate.signals import full_band_pairs, plucked_chords

BLOCKS = ((48000, 64), (48000, 128), (48000, 256), (44100, 512), (48000, 960))
RATIO, BAND_HZ = 0.7, 12000


def streams(rate, seconds, rng):
    """Yield (name, sound, options)."""
    music = plucked_chords(seconds * rate, rate, rng)
    yield "adaptive", music, {}
    yield "adaptive, unlike channels", np.stack([music[:, 0], music[::-1, 1]], axis=1), {}
    yield "adaptive, 20 ms", music, {"latency_ms": 20}
    yield "adaptive, speech", speech_like(seconds * rate, rate, rng), {}
    pairs = full_band_pairs(seconds * rate, RATIO, rng)
    yield "derivative", pairs, {"layout": "derivative", "ratio": RATIO}
    yield "derivative, 20 ms", pairs, {"layout": "derivative", "ratio": RATIO, "latency_ms": 20}
    low_pass = signal.firwin(255, 0.9 * BAND_HZ, window=("kaiser", 12), fs=rate)
    yield "band", signal.oaconvolve(music, low_pass[:, None], "same", axes=0), {"band_hz": BAND_HZ}


def speech_like(frames, rate, rng):
    """Four buzzing syllables a second, each with its own glide of pitch."""
    seconds = np.arange(frames) / rate
    pitch_hz = np.interp(seconds, seconds[:: rate // 8], rng.uniform(100, 200, len(seconds[:: rate // 8])))
    voice = signal.sawtooth(2 * np.pi * np.cumsum(pitch_hz) / rate) * np.sin(4 * np.pi * seconds) ** 4
    return np.outer(voice, [0.3, 0.2]) + 1e-3 * rng.normal(size=(frames, 2))


def block_seconds(concealer, sound, lost, clock):
    """The time of every call, and of those in which concealed frames leave."""
    blocks = np.split(np.round(32767 * sound).astype(np.int16), len(lost))
    seconds, is_busy = np.empty(len(lost)), lost.copy()
    for number, (block, missing) in enumerate(zip(blocks, lost.tolist(), strict=True)):
        start = clock()
        concealer.process(block, missing=missing)
        seconds[number] = clock() - start
    if concealer.latency_frames:
        is_busy = np.roll(np.repeat(lost, len(blocks[0])), concealer.latency_frames)
        is_busy = is_busy.reshape(len(lost), -1).any(axis=1)
    return seconds, seconds[is_busy]


def baseline_seconds(sound, block_frames, clock):
    seconds = []
    for stop in np.linspace(len(sound) // 2, len(sound), 101, dtype=int):
        start = clock()
        for channel in sound[:stop].T:
            burg_256(channel, block_frames)
        seconds.append(clock() - start)
    return np.array(seconds[1:])  # the first call compiles


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=12, help="of sound for each row")
    parser.add_argument("--cpu-time", action="store_true", help="leave out the time taken by other processes")
    options, rng = parser.parse_args(), np.random.default_rng(0)
    clock = time.thread_time if options.cpu_time else time.perf_counter
    print_header("block", "period", "model", "p50", "p99", "worst", "mean block", "streams per core")
    for rate, block_frames in BLOCKS:
        period = block_frames / rate
        lost = bursty_losses(options.seconds * rate // block_frames, rng)
        block = f"{block_frames} at {rate / 1000:g} kHz", f"{1000 * period:.1f} ms"
        for name, sound, keywords in streams(rate, options.seconds, rng):
            concealer = burstmend.Concealer(rate, 2, **keywords)
            every, busy = block_seconds(concealer, sound[: len(lost) * block_frames], lost, clock)
            shares = (*np.percentile(busy, [50, 99]), busy.max(), every.mean()) / np.float64(period)
            print_row(
                *block,
                name,
                *(f"{share:.0%}" for share in shares[:3]),
                f"{shares[3]:.1%}",
                int(1 / shares[3]),
            )
        shares = np.percentile(baseline_seconds(sound, block_frames, clock), [50, 99, 100]) / period
        print_row(*block, "Burg 256 alone", *(f"{share:.0%}" for share in shares), "", "")


if __name__ == "__main__":
    main()
