"""Rebuild the detector's three weight files in the burstmend that is installed (use `pip install -e .`).

It needs PyTorch, espeak-ng, Debian's apt-get, and 25 GB in the work folder. One core takes about an hour.
"""

import argparse
from pathlib import Path

import clips
import fit_judge
import fit_spotter
import numpy as np
import torch
from threadpoolctl import threadpool_limits

SPOTTER_STEPS = 13000
JUDGE_EPOCHS = 7


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path, help="for the packages and the clips, which a second run reuses")
    work = parser.parse_args().work
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    with threadpool_limits(1), np.errstate(all="ignore"):
        clips.make(work / "clips", work / "packages")
        everything = clips.load(work / "clips")
        fit_spotter.fit(*fit_spotter.examples(everything), SPOTTER_STEPS)
        data = fit_judge.examples(everything)
        outputs = fit_judge.fit_judge(everything, data, JUDGE_EPOCHS)
        fit_judge.fit_company(everything, data, outputs[:, 0])


if __name__ == "__main__":
    main()
