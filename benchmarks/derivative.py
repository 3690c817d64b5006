"""Speed of two-channel recovery and of protection: python benchmarks/derivative.py"""

import time

import numpy as np
from threadpoolctl import threadpool_limits

import burstmend
from burstmend.operators._models.band import BandModel
from burstmend.operators._models.band.basis import window_basis
from burstmend.operators._models.contract import Target, Window
from burstmend.operators._simulate.signals import full_band_pairs, plucked_chords, sdr_db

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


def cache_row(name, pattern):
    """One gap alone, and per gap where many like it arrive in one block."""
    period, count = 512, 64
    x = pcm16(full_band_pairs(period * count, RATIO, RNG)) / 32768
    lost = np.zeros(x.shape, bool)
    lost[np.add.outer(period * np.arange(count), 100 + np.array(pattern))] = True
    targets = [Target(at + 100, at + 101 + max(pattern), at, at + period) for at in range(0, len(x), period)]
    block = Window(x * ~lost, lost, np.zeros_like(lost), slice(0, len(x)), 0)
    window = Window(*(array[:period] for array in block[:3]), slice(*targets[0][:2]), 0)
    warm = BandModel(ratio=RATIO, pairs=True)

    def with_empty_cache():
        BandModel(ratio=RATIO, pairs=True).fill(window)

    def from_nothing():
        window_basis.cache_clear()
        with_empty_cache()

    among_many = best_seconds(lambda: warm.draft(block, targets), 20) / count
    alone = best_seconds(lambda: warm.fill(window), 500)
    anew, basis_too = best_seconds(with_empty_cache, 5), best_seconds(from_nothing, 5)
    cached = " | ".join(f"{1e6 * seconds:.0f} µs ({anew / seconds:.0f}×)" for seconds in (alone, among_many))
    print(f"| {name} | {1e3 * basis_too:.0f} ms | {1e3 * anew:.1f} ms | {cached} |")


def cache_table():
    print("| lost pairs | from nothing | K diagonalised, cache empty | cached, alone | cached, among 64 |")
    print("| --- " * 5 + "|")
    cache_row("1", [0])
    cache_row("every 4th, 16", range(0, 64, 4))
    cache_row("every 4th, 64", range(0, 256, 4))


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
