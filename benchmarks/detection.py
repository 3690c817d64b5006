"""Recall by kind of damage, false alarms per hour, and the confidence's calibration, on undamaged recordings.

The damage is that of `burstmend damage`, and then ffmpeg's. The detector was trained on neither.
"""

import argparse
import subprocess
import tempfile
import time
from collections import Counter
from itertools import pairwise, takewhile
from pathlib import Path

import numpy as np
import soundfile as sf

from burstmend.operators._detect.detector import Detector
from burstmend.operators._events import Gap
from burstmend.operators._samples import SampleFormat
from burstmend.operators._simulate.damage import burst_spans
from burstmend.operators._simulate.eraser import Eraser

INT16 = SampleFormat.from_dtype(np.int16)
EXCERPT_S = 12
AUDIBLE = 0.3  # of an excerpt's RMS, in a gap and on both sides
CONFIDENCE_BOUNDS = [0.5, 0.8, 0.95, 0.99, 1.01]
DROPOUTS_MS = [3, 6, 12, 21, 40, 80]
CABLE = "highpass=40,aeval=val(ch)+0.0017*(random(0)-0.5):c=same"  # noise at -66 dBFS

# The name, the filler, the lengths in ms, and the suffix and options of a pass through ffmpeg.
CASES = [
    ("zeros", "zeros", [0.5, 1, *DROPOUTS_MS], None),
    ("zeros, 300 to 900 ms", "zeros", [300, 500, 900], None),
    ("zeros, then resampled", "zeros", DROPOUTS_MS, (".wav", "-ar", "96000")),
    ("zeros, then a cable", "zeros", DROPOUTS_MS, (".wav", "-af", CABLE)),
    ("zeros, then AAC", "zeros", DROPOUTS_MS, (".m4a", "-b:a", "128k")),
    ("zeros, then MP3", "zeros", DROPOUTS_MS, (".mp3", "-b:a", "128k")),
    ("zeros, then Opus", "zeros", DROPOUTS_MS, (".opus", "-b:a", "64k")),
    ("zeros with 2.5 ms ramps", "zeros", [ms + 5 for ms in DROPOUTS_MS], None),
    ("dither", "dither", DROPOUTS_MS, None),
    ("a held value", "held", [0.5, 1, *DROPOUTS_MS], None),
    ("static, one sample to 20 ms", "static", [0, 0.2, 3, 20], None),
    ("every other sample zero", "scattered", [5, 30], None),
    ("a repeated buffer", "repeat", [3, 12, 46], None),
    ("an older buffer", "stale", [3, 12, 46], None),
    ("a block from elsewhere", "foreign", [6, 20, 100], None),
    ("inserted silence", "inserted", DROPOUTS_MS, None),
    ("a cut", "cut", [1, 6, 20], None),
]


def detect(x, rate):
    """The gaps and the suspects."""
    detector = Detector(rate, x.shape[1], INT16)
    return detector.push(x) + detector.flush(), detector.take_suspects()


def through_ffmpeg(x, rate, suffix, *options):
    with tempfile.TemporaryDirectory() as folder:
        source, coded, back = (Path(folder, name) for name in ("in.wav", f"coded{suffix}", "back.wav"))
        sf.write(source, x, rate)
        subprocess.run(["ffmpeg", "-v", "error", "-i", source, *options, coded], check=True)
        subprocess.run(["ffmpeg", "-v", "error", "-i", coded, "-ar", str(rate), back], check=True)
        return sf.read(back, dtype="int16", always_2d=True)[0]


def damaged(x, rate, case, every_s, rng):
    name, filler, lengths_ms, chain = case
    lengths = [max(round(ms * rate / 1000), 1) for ms in lengths_ms]
    side = rate // 100
    spans = burst_spans(lengths, every_frames=int(every_s * rate) + 2 * max(lengths), rng=rng)
    gaps = [
        Gap(start, stop)
        for start, stop in takewhile(lambda span: span[1] < len(x) - rate // 4, spans)
        if min(x[start - side : start].std(), x[start : stop + side].std(), x[stop : stop + side].std())
        > AUDIBLE * x.std()
    ]
    ramp_frames = rate // 400 * ("ramps" in name)
    y, gaps = Eraser(gaps, INT16, filler, ramp_frames=ramp_frames, past_frames=3 * rate).erase(x)
    return through_ffmpeg(y, rate, *chain) if chain else y, gaps


def is_covered(gap, findings, slack_frames):
    """Some finding reaches each of the gap's ends."""
    near = [
        f
        for f in findings
        if f.start_frame <= gap.stop_frame + slack_frames and f.stop_frame >= gap.start_frame - slack_frames
    ]
    return bool(near) and (
        min(f.start_frame for f in near) <= gap.start_frame + slack_frames
        and max(f.stop_frame for f in near) >= gap.stop_frame - slack_frames
    )


def recordings(folders):
    for path in sorted(path for folder in folders for path in folder.rglob("*")):
        if path.suffix in (".wav", ".ogg", ".flac", ".mp3", ".opus") and not path.is_symlink():
            try:
                x, rate = sf.read(path, dtype="float32", always_2d=True)
            except sf.LibsndfileError:
                continue
            if rate >= 8000 and x.any():
                yield path, np.round(x * 32768).clip(-32768, 32767).astype(np.int16), rate


def measure_recall(excerpts, rng):
    print("| damage | gaps | repaired | or a suspect | alone: gaps | repaired | or a suspect |")
    print("| --- " * 7 + "|")
    confidences = []
    for case in CASES:
        cells = []
        for every_s in (0.5, 8):
            counts = Counter()
            for x, rate in excerpts:
                y, gaps = damaged(x, rate, case, every_s, rng)
                sure, doubtful = detect(y, rate)
                slack_frames = rate * 3 // 2000
                counts["made"] += len(gaps)
                counts["sure"] += sum(is_covered(gap, sure, slack_frames) for gap in gaps)
                counts["listed"] += sum(is_covered(gap, sure + doubtful, slack_frames) for gap in gaps)
                confidences += [
                    (
                        f.confidence,
                        any(
                            g.start_frame - slack_frames <= f.stop_frame
                            and f.start_frame <= g.stop_frame + slack_frames
                            for g in gaps
                        ),
                    )
                    for f in sure + doubtful
                    if f.cause != "scattered"
                ]
            cells += [
                str(counts["made"]),
                *(f"{counts[key] / max(counts['made'], 1):.0%}" for key in ("sure", "listed")),
            ]
        print(f"| {case[0]} | {' | '.join(cells)} |", flush=True)
    stated, is_true = np.array(confidences).T
    print("\n| confidence | findings | mean stated | truly damage |\n" + "| --- " * 4 + "|")
    for low, high in pairwise(CONFIDENCE_BOUNDS):
        if (some := (stated >= low) & (stated < high)).any():
            print(f"| from {low} | {some.sum()} | {stated[some].mean():.3f} | {is_true[some].mean():.3f} |")


def measure_false_alarms(folder, verbose):
    """Findings within the same second count once."""
    counts = Counter()
    for path, x, rate in recordings([folder]):
        began = time.process_time()
        sure, doubtful = detect(x, rate)
        counts["cpu_s"] += time.process_time() - began
        counts["sound_s"] += len(x) / rate
        repairs = [gap for gap in sure if gap.cause != "splice"]
        cuts = [gap for gap in sure if gap.cause == "splice"]
        for key, findings in (("repairs", repairs), ("cuts", cuts), ("suspects", doubtful)):
            counts[key] += len({gap.start_frame // rate for gap in findings})
        for gap in repairs if verbose else ():
            print(f"    {path}: {gap}")
    return counts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--excerpts", type=int, default=4, help="of each folder, to damage; 0 for none")
    parser.add_argument("--no-alarms", action="store_true", help="skip the search of the whole recordings")
    parser.add_argument("--verbose", action="store_true", help="list each false repair")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    excerpts = []
    for folder in options.folders if options.excerpts else ():
        long = ((x, rate) for _, x, rate in recordings([folder]) if len(x) > EXCERPT_S * rate)
        for _, (x, rate) in zip(range(options.excerpts), long, strict=False):
            excerpts.append((x[rng.integers(len(x) - EXCERPT_S * rate) :][: EXCERPT_S * rate].copy(), rate))
    if excerpts:
        measure_recall(excerpts, rng)
    if options.no_alarms:
        return
    print(
        "\n| folder | hours | false repairs | false cuts | suspects | times real time |\n"
        + "| --- " * 6
        + "|"
    )
    total = Counter()
    for folder in [*options.folders, None]:
        counts = measure_false_alarms(folder, options.verbose) if folder else total.copy()
        total.update(counts)
        if counts["sound_s"]:
            found = " | ".join(str(counts[key]) for key in ("repairs", "cuts", "suspects"))
            speed = counts["sound_s"] / counts["cpu_s"]
            name = folder.name if folder else "all"
            print(
                f"| {name} | {counts['sound_s'] / 3600:.2f} | {found} | {speed:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
