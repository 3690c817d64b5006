"""Perceptual distance beside SDR, for both purposes, on a folder of undamaged recordings.

The distance is Zimtohrli's (pip install zimtohrli), a model of hearing, as a share of the distance that the
unrepaired gaps have. This is no listening test.
"""

import argparse
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
from gaps import sdr_db, seeded_trials
from scipy import signal
from threadpoolctl import threadpool_limits
from tqdm import tqdm
from zimtohrli import Pyohrli

import burstmend

LENGTHS_MS = (10, 30, 80, 200)
PURPOSES = ("analysis", "listening")


def distance(clean, repaired, rate):
    sounds = (signal.resample_poly(sound, 48000, rate) for sound in (clean, repaired))
    return Pyohrli().distance(*sounds)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--gaps", type=int, default=8, help="for each length and recording")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    trials = seeded_trials(options.folder, options.gaps, np.random.default_rng(options.seed), LENGTHS_MS)
    distances = defaultdict(float)  # by method and gap length
    scores_db = defaultdict(list)
    for trial in tqdm(trials, unit=" trials", leave=False, disable=None):
        clean = trial.clean[:, 0]
        lost = np.zeros(len(clean), bool)
        for start, stop in trial.gaps:
            lost[start:stop] = True
        distances["silence", trial.length_ms] += distance(clean, clean * ~lost, trial.rate)
        for purpose in PURPOSES:
            repaired = burstmend.repair(clean, trial.rate, missing=lost, purpose=purpose)
            distances[purpose, trial.length_ms] += distance(clean, repaired, trial.rate)
            scores_db[purpose, trial.length_ms] += [sdr_db(clean[a:b], repaired[a:b]) for a, b in trial.gaps]
    if not scores_db:
        sys.exit(f"nothing to measure in {options.folder}")
    print("| distance; SDR in the gap |", *(f"{length} ms |" for length in LENGTHS_MS))
    print("| --- |" + " ---: |" * len(LENGTHS_MS))
    for purpose in PURPOSES:
        cells = []
        for length in LENGTHS_MS:
            share = distances[purpose, length] / distances["silence", length]
            cells.append(f"{share:.1%}; {np.mean(scores_db[purpose, length]):.1f} dB |")
        print(f"| {purpose} |", *cells)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
