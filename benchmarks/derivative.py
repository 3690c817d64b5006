"""Speed of two-channel recovery and of protection: python benchmarks/derivative.py"""

import time

import numpy as np
from threadpoolctl import threadpool_limits

import burstmend
from burstmend.operators._band import BandModel
from burstmend.operators._band.basis import window_basis
from burstmend.operators._model import Window
from burstmend.operators._signals import full_band_pairs, plucked_chords, sdr_db

RATIO, PAIR_RATE, AUDIO_RATE, SECONDS = 0.7, 48000, 44100, 60
RNG = np.random.default_rng(0)


def best_seconds(work, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def pcm16(x):
    return np.round(32768 * x).astype(np.int16)


def through_graph(blocks, rate, build):
    source = burstmend.from_blocks(blocks, rate=rate)
    node = build(source)
    out = []
    sink = node.sink(out.append)
    source.run()
    sink.destroy()
    return np.concatenate(out), node


def cut(x):
    return np.split(x, range(65536, len(x), 65536))


def cache_table():
    print("| lost pairs | cached | with the cache empty | with K diagonalised anew |\n" + "| --- " * 4 + "|")
    x = pcm16(full_band_pairs(1024, RATIO, RNG)) / 32768
    for name, pattern in {
        "1": [0],
        "every 4th, 16": range(0, 64, 4),
        "every 4th, 64": range(0, 256, 4),
    }.items():
        lost = np.zeros(x.shape, bool)
        lost[400 + np.array(pattern)] = True
        window = Window(x * ~lost, lost, np.zeros_like(lost), slice(400, 401 + max(pattern)), 0)
        warm = BandModel(ratio=RATIO, pairs=True)

        def anew(window=window):
            BandModel(ratio=RATIO, pairs=True).fill(window)

        def from_nothing(anew=anew):
            window_basis.cache_clear()
            anew()

        cached = best_seconds(lambda warm=warm, window=window: [warm.fill(window) for _ in range(500)]) / 500
        others = [best_seconds(work, 5) for work in (anew, from_nothing)]
        print(
            f"| {name} | {1e6 * cached:.0f} µs |",
            *(f"{1e3 * s:.2f} ms ({s / cached:.0f}×) |" for s in others),
        )


def stream_table():
    print("\n| losses | × real time | SDR of the lost samples | cache hits |\n| --- | --- | --- | --- |")
    x, frames = pcm16(full_band_pairs(SECONDS * PAIR_RATE, RATIO, RNG)), np.arange(SECONDS * PAIR_RATE)
    cases = {
        "none (baseline)": frames < 0,
        "5%: every 20th pair": frames % 20 == 10,
        "5%: packets of 16, interleaved by 4": (frames % 320 >= 256) & (frames % 4 == 0),
        "5%: at random (no pattern recurs)": RNG.random(len(x)) < 0.05,
    }
    for name, lost in cases.items():
        blocks, results = list(zip(cut(x * ~lost[:, None]), cut(lost), strict=True)), []

        def work(blocks=blocks, results=results):
            options = {"layout": "derivative", "ratio": RATIO}
            results[:] = through_graph(blocks, PAIR_RATE, lambda source: source.repair_gaps(**options))

        speed, info = SECONDS / best_seconds(work), results[1].cache_info()
        quality = (
            f"{sdr_db(x[lost], results[0][lost]):.0f} dB | {info.hits / (info.hits + info.misses):.1%}"
            if lost.any()
            else "|"
        )
        print(f"| {name} | {speed:.0f} | {quality} |")


def protection_table():
    print("\n| designed for 20 ms | × real time | SDR of the whole |\n| --- | --- | --- |")
    x = pcm16(plucked_chords(SECONDS * AUDIO_RATE, AUDIO_RATE, RNG))
    copying = best_seconds(lambda: through_graph(cut(x), AUDIO_RATE, lambda source: source.map(np.copy)))
    print(f"| copy (baseline) | {SECONDS / copying:.0f} | |")
    wire, sender = through_graph(cut(x), AUDIO_RATE, lambda source: source.protect())
    sending = best_seconds(lambda: through_graph(cut(x), AUDIO_RATE, lambda source: source.protect()))
    print(f"| protect | {SECONDS / sending:.0f} | |")
    for shortest_ms, longest_ms in ((0, 0), (20, 20), (1, 20), (30, 30), (60, 60), (120, 120)):
        damaged, results = wire.copy(), []
        for start in range(sender.rate // 2, len(wire) - sender.rate, sender.rate // 2):
            frames = int(sender.rate * RNG.uniform(shortest_ms, longest_ms) / 1000)
            damaged[start + RNG.integers(500) :][:frames] = 0

        def work(damaged=damaged, results=results):
            options = {"ratio": RATIO, "burst_ms": 20}
            results[:] = through_graph(cut(damaged), sender.rate, lambda source: source.unprotect(**options))

        speed = SECONDS / best_seconds(work, 3 if longest_ms <= 20 else 1)
        lost = f"{longest_ms} ms" if shortest_ms == longest_ms else f"{shortest_ms} to {longest_ms} ms"
        print(f"| unprotect, {lost} lost twice a second | {speed:.0f} | {sdr_db(x, results[0]):.0f} dB |")


if __name__ == "__main__":
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded for the limit to reach it)

    with threadpool_limits(1):
        cache_table()
        stream_table()
        protection_table()
