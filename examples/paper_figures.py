"""Redraw the paper's five figures: paper_figures.py [FOLDER]. Needs matplotlib."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import burstmend
from burstmend.operators import paper

TEN = np.arange(10)
RANKS = np.array([1, 5, 10, 11, 15, 20])
TIME = np.linspace(-5, 5, 401)
INDICES = np.arange(-500, 501)


def real_parts(lost, ratio):
    return np.sort(np.linalg.eigvals(paper.recovery_matrix(lost, ratio=ratio)).real)


def largest_eigenvalue(figure):
    axes = figure.subplots()
    counts = range(1, 11)
    for ratio in (0.1, 0.2, 0.3, 0.5, 0.7, 0.9):
        axes.plot(counts, [real_parts(range(n), ratio)[-1] for n in counts], ".-", label=f"r = {ratio}")
    axes.set(title="Largest eigenvalue of S", xlabel="N, pairs lost in a row")


def eigenvalues_by_ratio(figure):
    ratios = np.linspace(0.005, 1, 200)
    # The paper's caption says m = 4 for its left panel, and its text m = 6.
    for axes, m in zip(figure.subplots(1, 3, sharey=True), (4, 6, 10), strict=True):
        spectra = [real_parts(m * TEN, ratio)[RANKS - 1] for ratio in ratios]
        axes.plot(ratios, spectra, linewidth=1, label=[f"λ{rank}" for rank in RANKS])
        axes.plot(ratios, ratios**2, "k--", ratios, 2 * ratios - ratios**2, "k--", linewidth=1)
        axes.set(title=f"m = {m}; dashed: r² and 2r − r²", xlabel="r")


def eigenvalues_by_interleaving(figure):
    axes = figure.subplots()
    factors = range(1, 41)
    spectra = [real_parts(m * TEN, 0.7)[RANKS - 1] for m in factors]
    axes.plot(factors, spectra, ".-", linewidth=1, label=[f"λ{rank}" for rank in RANKS])
    axes.hlines([0.7**2, 2 * 0.7 - 0.7**2], 1, 40, "k", "--", linewidth=1)
    axes.set(title="Eigenvalues of S for ten pairs, r = 0.7", xlabel="m")


def draw_signal(axes, lost_times, printed, window, title):
    axes.plot(TIME, paper.ferreira_signal(TIME)[0], "k", label="g")
    axes.plot(TIME, printed, "C3:", linewidth=2, label="printed method")
    axes.plot(TIME[::8], window[::8], "C0.", label="finite window")
    axes.plot(lost_times, paper.ferreira_signal(lost_times)[0], "ko", fillstyle="none", label="lost")
    axes.set(title=title, xlabel="x")


def one_channel_reconstruction(figure):
    lost = np.arange(6)
    (values, _) = paper.ferreira_signal(0.6 * INDICES)
    mended = burstmend.repair(values, 1000, missing=np.isin(INDICES, lost), band_hz=300)
    window = paper.reconstruct_one_channel(TIME, mended, ratio=0.6, first_index=-500)
    for axes, reach in zip(figure.subplots(1, 2, sharey=True), (40, 500), strict=True):
        kept = values[np.abs(INDICES) <= reach]
        options = {"ratio": 0.6, "first_index": -reach}
        kept[reach + lost] = paper.recover_one_channel(kept, lost, **options)
        printed = paper.reconstruct_one_channel(TIME, kept, **options)
        draw_signal(axes, 0.6 * lost, printed, window, f"One channel, r = 0.6, M = {reach}")


def two_channel_reconstruction(figure):
    lost = np.arange(-2, 4)
    options = {"ratio": 0.6, "first_index": -500}
    pairs = np.array(paper.ferreira_signal(1.2 * INDICES))
    units = [1, np.pi]
    mended = burstmend.repair(
        pairs.T / units, 1000, missing=np.isin(INDICES, lost), layout="derivative", ratio=0.6
    )
    window, _ = paper.reconstruct(TIME, *(mended * units).T, **options)
    pairs[:, 500 + lost] = paper.recover_pairs(
        *pairs, lost, discrepancy=5e-4, **options
    )  # the truncation error
    printed, _ = paper.reconstruct(TIME, *pairs, **options)
    draw_signal(figure.subplots(), 1.2 * lost, printed, window, "Two channels, r = 0.6, regularized")


if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "paper-figures")
    folder.mkdir(parents=True, exist_ok=True)
    drawings = [
        (largest_eigenvalue, 6),
        (eigenvalues_by_ratio, 12),
        (eigenvalues_by_interleaving, 6),
        (one_channel_reconstruction, 11),
        (two_channel_reconstruction, 6),
    ]
    for number, (draw, inches) in enumerate(drawings, 1):
        figure = Figure(figsize=(inches, 4), layout="constrained")
        draw(figure)
        figure.axes[0].legend(fontsize="small")
        figure.savefig(path := folder / f"figure{number}.png", dpi=120)
        print(path)
