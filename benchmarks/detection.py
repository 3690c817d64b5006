"""Recall by kind of dropout, and false alarms per hour, on a folder of undamaged recordings."""

import argparse
import io
import time
from collections import Counter
from pathlib import Path

import numpy as np
import soundfile as sf

from burstmend.operators._detect import Detector
from burstmend.operators._samples import SampleFormat

BLOCK_FRAMES = 65536
SPACING_S = 0.5
AUDIBLE = 100  # the least standard deviation beside a dropout, in 16-bit steps


def detect(x, rate, sensitivity, *, lossy=False):
    """(start, stop, cause) of each gap, with adjoining pieces joined."""
    detector = Detector(rate, x.shape[1], SampleFormat(x.dtype, lossy=lossy), sensitivity=sensitivity)
    gaps = [gap for at in range(0, len(x), BLOCK_FRAMES) for gap in detector.push(x[at : at + BLOCK_FRAMES])]
    spans = []
    for gap in gaps + detector.flush():
        if spans and spans[-1][1:] == (gap.start_frame, gap.cause):
            spans[-1] = spans[-1][0], gap.stop_frame, gap.cause
        else:
            spans.append((gap.start_frame, gap.stop_frame, gap.cause))
    return spans


def pcm16(x):
    return np.round(x).clip(-32768, 32767).astype(np.int16)


def stored(x, rate, subtype, container="WAV"):
    file = io.BytesIO()
    sf.write(file, x / 32768, rate, subtype, format=container)
    file.seek(0)
    return pcm16(32768 * sf.read(file, always_2d=True)[0])


# Each damages x[start:stop], and returns what replaces it and the spans of that which are wrong.
def filled(value):
    return lambda x, start, stop, rng: (np.full_like(x[start:stop], value), [(0, stop - start)])


def one_channel(x, start, stop, rng):
    return x[start:stop] * (np.arange(x.shape[1]) > 0), [(0, stop - start)]


def held(x, start, stop, rng):
    return np.repeat(x[start - 1 : start], stop - start, axis=0), [(0, stop - start)]


def scattered(x, start, stop, rng):
    good = np.arange(stop - start) % 5 < 3
    return x[start:stop] * good[:, None], [(at, at + 2) for at in range(3, stop - start - 1, 5)]


def repeated(x, start, stop, rng):
    return x[2 * start - stop : start], [(0, stop - start)]


def edges(x, start, stop, rng):
    piece = rng.normal(size=x[start:stop].shape) * x[start - 1000 : stop + 1000].std()
    piece[rng.integers(10, 40) : -rng.integers(10, 40)] = 0
    return piece, [(0, stop - start)]


def inserted(x, start, stop, rng):
    return np.concatenate([0 * x[start:stop], x[start:stop]]), [(0, stop - start)]


def cut(x, start, stop, rng):
    return x[:0], [(0, 0)]


# The name, the damage, its lengths in ms, the causes that count, and how far off the ends may be in ms.
CASES = [
    ("zeros", filled(0), [0.5, 1, 3, 10, 20, 60], {"zeros"}, 0),
    ("zeros in one channel", one_channel, [0.5, 1, 3, 10, 20, 60], {"zeros"}, 0),
    ("scattered zeros", scattered, [5, 33], {"scattered"}, 0),
    ("held value", held, [0.5, 1, 3, 10, 20, 60], {"held"}, 0),
    ("NaN", filled(np.nan), [0.1, 1, 10, 60], {"nan"}, 0),
    ("0x8000", filled(-32768), [0.1, 1, 10, 60], {"sentinel"}, 0),
    ("repeated buffer", repeated, [3, 6, 12, 23, 46], {"repeat"}, 0),
    ("damaged edges", edges, [6, 12, 20], {"edges"}, 0),
    ("inserted silence", inserted, [1, 3, 10, 20, 60], {"inserted"}, 0),
    ("splice", cut, [1, 3, 10, 20, 60], {"splice"}, 0),
    ("zeros, then MP3", filled(0), [10, 20, 60], {"muted", "zeros"}, 2),
]


def damaged(x, rate, damage, lengths_ms, rng):
    """The damaged recording, and the wrong spans of each dropout in it."""
    pieces, dropouts, done = [], [], 0
    for second in np.arange(SPACING_S, len(x) / rate - SPACING_S, SPACING_S):
        start = int((second + rng.uniform(0, SPACING_S / 4)) * rate)
        stop = start + max(1, round(rng.choice(lengths_ms) * rate / 1000))
        if min(x[start - 64 : start].std(axis=0).min(), x[stop : stop + 64].std(axis=0).min()) > AUDIBLE:
            piece, spans = damage(x, start, stop, rng)
            offset = sum(map(len, pieces)) + start - done
            dropouts.append([(offset + a, offset + b) for a, b in spans])
            pieces += [x[done:start], piece]
            done = stop
    return np.concatenate([*pieces, x[done:]]), dropouts


def recall(x, rate, case, sensitivity, rng):
    """How many dropouts were made, noticed at all, and given their right name and ends."""
    name, damage, lengths_ms, causes, slack_ms = case
    y, dropouts = damaged(x.astype(np.float32), rate, damage, lengths_ms, rng)
    lossy = "MP3" in name
    y = y / 32768 if name == "NaN" else pcm16(y)
    if lossy:
        if x.shape[1] > 2 or rate not in (16000, 22050, 24000, 32000, 44100, 48000):
            return Counter()
        y = stored(y, rate, "MPEG_LAYER_III", "MP3")
    found = detect(y, rate, sensitivity, lossy=lossy)
    every = np.array([span[:2] for span in found]).reshape(-1, 2)
    named = every[[cause in causes for *_, cause in found]]
    slack, counts = 2 + slack_ms * rate / 1000, Counter(made=len(dropouts))
    for spans in dropouts:
        counts["noticed"] += np.any((every[:, 0] <= spans[-1][1] + 2) & (every[:, 1] >= spans[0][0] - 2))
        counts["exact"] += all(np.any(abs(named - span).max(axis=1) <= slack) for span in spans)
    return counts


def undamaged_versions(x, rate):
    fade = np.minimum(1, np.linspace(0, 20, len(x)))[:, None]
    track = x * fade * fade[::-1]
    yield "as it is", x
    yield "faded, twice, with a pause", pcm16(np.concatenate([track, np.zeros((rate, x.shape[1])), track]))
    yield "clipped by 12 dB", pcm16(4.0 * x)
    yield "50 dB quieter", pcm16(x / 316)
    for name, subtype in [("8-bit", "PCM_U8"), ("A-law", "ALAW"), ("µ-law", "ULAW")]:
        yield name, stored(x, rate, subtype)


def recordings(folder, seconds):
    for path in sorted(path for path in folder.rglob("*") if path.is_file()):
        try:
            with sf.SoundFile(path) as file:
                x, rate = file.read(int(seconds * file.samplerate), always_2d=True), file.samplerate
        except sf.LibsndfileError:
            continue
        if x.any():
            yield pcm16(x * (23000 / abs(x).max())), rate


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seconds", type=float, default=70, help="how much of each recording to use")
    parser.add_argument("--sensitivity", type=float, default=0.5)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    counts = {case[0]: Counter() for case in CASES}
    alarms, sound_s, cpu_s = Counter(), Counter(), Counter()
    for x, rate in recordings(options.folder, options.seconds):
        for case in CASES:
            counts[case[0]].update(recall(x, rate, case, options.sensitivity, rng))
        for name, y in undamaged_versions(x, rate):
            began = time.process_time()
            alarms[name] += len(detect(y, rate, options.sensitivity))
            cpu_s[name] += time.process_time() - began
            sound_s[name] += len(y) / rate
    if not sound_s:
        parser.error(f"no recordings in {options.folder}")
    print("| damage | dropouts | noticed | named, with the right ends |\n| --- | --- | --- | --- |")
    for name, count in counts.items():
        if made := count["made"]:
            print(f"| {name} | {made} | {count['noticed'] / made:.1%} | {count['exact'] / made:.1%} |")
    print("\n| undamaged sound | minutes | false alarms | per hour | times real time |")
    print("| --- | --- | --- | --- | --- |")
    for name, seconds in sound_s.items():
        per_hour, speed = alarms[name] * 3600 / seconds, seconds / cpu_s[name]
        print(f"| {name} | {seconds / 60:.1f} | {alarms[name]} | {per_hour:.1f} | {speed:.0f} |")


if __name__ == "__main__":
    main()
