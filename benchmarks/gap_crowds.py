"""Speed, accuracy and the expected error's bias where packets are lost all through a folder's recordings.

Times are CPU seconds on one thread, without start-up. ffmpeg's adeclick runs on the same damaged sound.
"""

import argparse
import os
import shutil
import time
from pathlib import Path

import gap_baselines
import numpy as np
from gaps import recordings, sdr_db
from threadpoolctl import threadpool_limits

import burstmend
from burstmend.operators._simulate.damage import gilbert_trace

# A name, the packet's frames at a given rate, and the chances of a loss after a good packet and a lost one
LOSSES = (
    ("a tenth of 20 ms packets", lambda rate: rate // 50, 0.08, 0.3),
    ("a fifth of 64-frame packets", lambda rate: 64, 0.2, 0.2),
)


def adeclick_seconds(damaged, rate):
    if not shutil.which("ffmpeg"):
        return np.nan
    began = os.times().children_user
    for channel in damaged.T:
        gap_baselines.adeclick(channel, rate, [])
    return os.times().children_user - began


def measure(sounds, packet_frames_at, loss, again, rng):
    seconds = np.zeros(3)  # of sound, of our work and of adeclick's
    scores_db = []
    misses_db = []
    for clean, rate in sounds:
        packet_frames = packet_frames_at(rate)
        trace = gilbert_trace(len(clean) // packet_frames + 1, loss=loss, again=again, rng=rng)
        lost = np.repeat(trace, packet_frames)[: len(clean)]
        repairs = []
        began = time.process_time()
        repaired = burstmend.repair(clean, rate, missing=lost, on_repair=repairs.append)
        took = time.process_time() - began
        seconds += len(clean) / rate, took, adeclick_seconds(clean * ~lost[:, None], rate)
        for repair in repairs:
            gap = slice(repair.start_frame, repair.stop_frame)
            if clean[gap].any():
                scores_db.append(sdr_db(clean[gap], repaired[gap]))
                error_rms = np.sqrt(np.mean((clean[gap] - repaired[gap]) ** 2))
                misses_db.append(20 * np.log10((repair.expected_error_rms + 1e-9) / (error_rms + 1e-9)))
    return *(seconds[0] / seconds[1:]), np.mean(scores_db), np.mean(misses_db)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    sounds = list(recordings(options.folder))
    if not sounds:
        parser.error(f"nothing to measure in {options.folder}")
    rng = np.random.default_rng(options.seed)
    burstmend.Concealer(44100, 1, latency_ms=None)  # loads and compiles, which is not to be timed
    print("| lost | × real time | adeclick | SDR in the gaps | expected error's bias |")
    print("| --- |" + " ---: |" * 4)
    for name, *pattern in LOSSES:
        ours, theirs, score_db, bias_db = measure(sounds, *pattern, rng)
        print(f"| {name} | {ours:.1f} | {theirs:.1f} | {score_db:.1f} dB | {bias_db:+.1f} dB |")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
