"""Figures for the command line. matplotlib is an extra, so it is imported only to draw."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from burstmend._files.atomic import atomic_output
from burstmend.operators._analysis import Analysis
from burstmend.operators._errors import BurstmendError, ParameterError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FORMATS = (".png", ".svg", ".pdf")


def plot_analysis(analysis: Analysis, path: Path, *, overwrite: bool = False) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise ParameterError(f"a plot's name must end in one of {', '.join(_FORMATS)}, not {path.name!r}")
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise BurstmendError("plots need matplotlib: pip install matplotlib") from None

    figure = Figure(figsize=(11, 4.2), layout="constrained")
    stability, recovery = figure.subplots(1, 2)
    _draw_eigenvalues(stability, analysis)
    _draw_interleavings(recovery, analysis)
    for axes in (stability, recovery):
        axes.grid(alpha=0.25)
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
        axes.legend(fontsize="small")
    unit = "pairs" if analysis.pairs else "samples"
    figure.suptitle(
        f"Lost {unit}: {analysis.lost_frames}, r = {analysis.ratio:g}, SNR {analysis.snr_db:g} dB"
    )
    with atomic_output(path, overwrite=overwrite) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=120)


def _draw_eigenvalues(axes: "Axes", analysis: Analysis) -> None:
    eigenvalues = np.array(analysis.eigenvalues)
    name = "S" if analysis.pairs else "R"
    numbers = np.arange(len(eigenvalues)) + 1
    is_complex = np.abs(eigenvalues.imag) > 1e-6
    if analysis.bounds and analysis.pattern_spacing > 1:  # at 1 they say next to nothing
        axes.axhspan(*analysis.bounds[:2], color="C2", alpha=0.15, linewidth=0, label="bounds for S11")
        axes.axhspan(*analysis.bounds[2:], color="C1", alpha=0.15, linewidth=0, label="bounds for S22")
    axes.axhline(1, color="C3", linestyle="--", label="1: unrecoverable")
    axes.plot(numbers, eigenvalues.real, ".", label="real part")
    if is_complex.any():
        axes.plot(numbers[is_complex], eigenvalues.real[is_complex], "kx", label="complex")
    condition = f"= {analysis.condition_number:.3g}" if analysis.condition_resolved else "> 1e15"
    axes.set(
        title=f"Eigenvalues of {name}; cond(I − {name}) {condition}", xlabel="number", ylim=(-0.03, 1.08)
    )


def _draw_interleavings(axes: "Axes", analysis: Analysis) -> None:
    points = [(each.spacing, each.expected_sdr_db) for each in analysis.interleavings]
    axes.plot(*np.transpose(points), ".-", label="expected")
    axes.axhline(analysis.isolated_sdr_db, color="grey", linestyle=":", label="one loss alone")
    axes.axhline(analysis.wanted_sdr_db, color="C2", linestyle="--", label="wanted")
    if best := analysis.smallest_interleaving:
        latency = f"{best.latency_frames} frames" if best.latency_ms is None else f"{best.latency_ms:.1f} ms"
        axes.plot(
            best.spacing, best.expected_sdr_db, "C2o", label=f"smallest: {best.spacing}, latency {latency}"
        )
    axes.set(title="SDR of the lost samples", xlabel="interleaving", ylabel="dB")
