"""How far repairs of slow signals lead a straight line, and what they cost.

    python benchmarks/sensors.py FILE RATE_HZ GAP_FRAMES...

FILE is a .npy array of (frames,) or (frames, channels). All channels lose the same frames. The lead is the
mean over gaps and channels, in dB; errors more than 40 dB below the signal's local variation count as 40.
"""

import argparse
import time

import numpy as np

import burstmend

MOST_GAPS = 60


def scores_db(truth, fill, gaps):
    scores = []
    for start, stop in gaps:
        variation = truth[start:stop] - truth[start - 50 : stop + 50].mean(axis=0)
        errors = truth[start:stop] - fill[start:stop]
        ratios = (np.sum(variation**2, axis=0) + 1e-12) / (np.sum(errors**2, axis=0) + 1e-12)
        scores.append(np.minimum(10 * np.log10(ratios), 40))
    return np.mean(scores)


def live(x, rate, lost):
    concealer = burstmend.Concealer(rate, x.shape[1])
    edges = np.flatnonzero(np.diff(lost)) + 1
    return np.concatenate(list(map(concealer.process, np.split(x, edges), np.split(lost, edges))))


def measure(x, rate, gap_frames):
    rng = np.random.default_rng(0)
    period = max(len(x) // MOST_GAPS, 8 * gap_frames, 60)
    starts = np.arange(200, len(x) - 200 - period, period)
    gaps = [(start, start + gap_frames) for start in starts + rng.integers(period // 2, size=len(starts))]
    frames, lost = np.arange(len(x)), np.zeros(len(x), bool)
    for start, stop in gaps:
        lost[start:stop] = True
    line = np.stack([np.interp(frames, frames[~lost], channel[~lost]) for channel in x.T], axis=1)
    held = x[np.maximum.accumulate(frames * ~lost)]
    methods = {
        "slow": (lambda: burstmend.repair(x, rate, missing=lost), line),
        "sound model": (lambda: burstmend.repair(x, 8000, missing=lost, purpose="analysis"), line),
        "live, over the last value": (lambda: live(x, rate, lost), held),
    }
    results = []
    for name, (method, baseline) in methods.items():
        started = time.process_time()
        fill = method()
        cost_ms = 1000 * (time.process_time() - started) / len(gaps)
        lead_db = scores_db(x, fill, gaps) - scores_db(x, baseline, gaps)
        results.append(f"{name} {lead_db:+.1f} dB ({cost_ms:.0f} ms a gap)")
    return f"{len(gaps)} gaps of {gap_frames}: " + "; ".join(results)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("file")
    parser.add_argument("rate_hz", type=float)
    parser.add_argument("gap_frames", type=int, nargs="+")
    arguments = parser.parse_args()
    x = np.load(arguments.file).astype(float)
    for rate in (arguments.rate_hz, 8000):  # imports and compilation are not part of a gap's cost
        burstmend.Concealer(rate, 1, latency_ms=None)
    for gap_frames in arguments.gap_frames:
        print(measure(x.reshape(len(x), -1), arguments.rate_hz, gap_frames), flush=True)


if __name__ == "__main__":
    main()
