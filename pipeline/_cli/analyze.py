"""`burstmend analyze`: what a loss does to an oversampled stream, before there is any stream."""

import json
import math
from dataclasses import asdict
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from burstmend.operators._analysis import Analysis, Interleaving

JSON_VERSION = 1
_LISTED_EIGENVALUES = 12
_LISTED_SPACINGS = 12


def _parse_lost(context: click.Context, option: click.Parameter, text: str | None) -> list[range] | None:
    if text is None:
        return None
    runs = []
    for item in text.replace(",", " ").split():
        try:
            numbers = [int(number) for number in item.split(":")]
            runs.append(range(*numbers) if len(numbers) > 1 else range(numbers[0], numbers[0] + 1))
        except (ValueError, TypeError):
            raise click.BadParameter(f"{item!r} is neither a frame index nor START:STOP[:STEP]") from None
        if not runs[-1]:
            raise click.BadParameter(f"{item!r} holds no frames")
    return runs


@click.command(
    short_help="Predict how well a loss can be recovered, and what interleaving it needs.",
    epilog="""\b
Examples:
  burstmend analyze --ratio 0.7 --burst 20
  burstmend analyze --ratio 0.6 --lost 0:6 --snr 120
  burstmend analyze --ratio 0.7 --lost 0,8,16,24 --plot stability.png""",
)
@click.option(
    "--ratio", type=float, required=True, metavar="R", help="The share of the capacity used, below 1."
)
@click.option("--lost", callback=_parse_lost, metavar="LIST", help="Lost frames: 0,1,5 or START:STOP[:STEP].")
@click.option("--burst", "burst_ms", type=float, metavar="MS", help="Or a burst, in milliseconds.")
@click.option("--burst-frames", type=int, metavar="N", help="Or a burst, in frames.")
@click.option("--rate", type=float, metavar="HZ", help="The rate of the oversampled stream.")
@click.option(
    "--source-rate", type=int, metavar="HZ", help="Or the rate of audio to protect (44100 with --burst)."
)
@click.option("--one-channel", is_flag=True, help="One oversampled channel instead of (f, f') pairs.")
@click.option(
    "--snr", "snr_db", default=80.0, metavar="DB", show_default=True, help="Signal over noise, as stored."
)
@click.option("--sdr", "wanted_sdr_db", default=60.0, metavar="DB", show_default=True, help="The SDR wanted.")
@click.option("--json", "as_json", is_flag=True, help="Print every figure as JSON.")
@click.option(
    "--plot", type=click.Path(dir_okay=False, path_type=Path), help="Draw to a .png, .svg or .pdf file."
)
@click.option("--force", is_flag=True, help="Replace the plot if it exists.")
def command(
    lost: list[range] | None, one_channel: bool, as_json: bool, plot: Path | None, force: bool, **options: Any
) -> None:
    """Predict how well a loss in an oversampled stream can be recovered.

    Prints the eigenvalues, bounds and condition number of the recovery system, the expected
    signal-to-distortion ratio (SDR) of the lost samples, and the smallest interleaving that reaches a wanted
    SDR, with its latency.
    """
    from burstmend.operators._analysis import analyze

    if sum(way is not None for way in (lost, options["burst_ms"], options["burst_frames"])) != 1:
        raise click.UsageError("give the loss with one of --lost, --burst and --burst-frames")
    analysis = analyze(lost=None if lost is None else chain(*lost), pairs=not one_channel, **options)
    if plot:
        from .plots import plot_analysis

        plot_analysis(analysis, plot, overwrite=force)
    click.echo(_json(analysis) if as_json else _text(analysis))


def _json(analysis: "Analysis") -> str:
    fields = {"version": JSON_VERSION, **asdict(analysis)}
    fields["eigenvalues"] = [[value.real, value.imag] for value in analysis.eigenvalues]
    fields["bounds"] = analysis.bounds._asdict() if analysis.bounds else None
    if not math.isfinite(analysis.condition_number):
        fields["condition_number"] = None
    return json.dumps(fields, allow_nan=False)


def _text(analysis: "Analysis") -> str:
    """Plain ASCII, for any terminal."""
    unit = "pair" if analysis.pairs else "sample"
    stream = "(f, f') pairs" if analysis.pairs else "one channel"
    stream += f" at ratio {analysis.ratio:g}, noise {analysis.snr_db:g} dB below the signal"
    loss = f"{analysis.lost_frames} {unit}{'s' * (analysis.lost_frames > 1)}"
    if analysis.lost_frames > 1 and analysis.pattern[-1] - analysis.pattern[0] < len(analysis.pattern):
        loss += " in a row"
    if analysis.rate:
        loss += f", at {analysis.rate:.8g} {unit}s a second"
    if analysis.source_rate:
        loss += f" (from audio at {analysis.source_rate} Hz)"
    system = "Stability of the printed system"
    if analysis.lost_frames > len(analysis.pattern):
        system += f", for the first {len(analysis.pattern)} {unit}s"
    sections = {
        "Question": [("stream", stream), ("loss", loss)],
        system: _stability(analysis),
        "Recovery from the band limit, for a signal that fills its band": _recovery(analysis, unit),
    }
    blocks = [
        "\n".join([title, *(f"  {label:<20} {value}" for label, value in rows)])
        for title, rows in sections.items()
    ]
    if len(analysis.interleavings) > 1:
        blocks.append(_interleaving_table(analysis, unit))
    return "\n\n".join(blocks)


def _stability(analysis: "Analysis") -> list[tuple[str, str]]:
    name = "S" if analysis.pairs else "R"
    values = analysis.eigenvalues
    # Rounding splits a cluster of real eigenvalues into slightly complex ones.
    shown = [f"{z.real:z.6f}" + (f"{z.imag:+.6f}i" if abs(z.imag) >= 5e-7 else "") for z in values]
    if len(shown) > _LISTED_EIGENVALUES:
        complex_count = sum(text.endswith("i") for text in shown)
        lines = [f"{shown[0]} to {shown[-1]}" + f" ({complex_count} complex)" * bool(complex_count)]
    else:
        lines = ["  ".join(shown[first : first + 4]) for first in range(0, len(shown), 4)]
    rows = [("" if index else f"eigenvalues of {name}", line) for index, line in enumerate(lines)]
    if analysis.bounds and analysis.s11_range and analysis.s22_range:
        spacing = analysis.pattern_spacing
        for block, (least, most), (lower, upper) in (
            ("S11", analysis.s11_range, analysis.bounds[:2]),
            ("S22", analysis.s22_range, analysis.bounds[2:]),
        ):
            bounds = f"bounds for m = {spacing}: {lower:z.4f} to {upper:.4f}"
            rows.append((f"eigenvalues of {block}", f"{least:z.4f} to {most:.4f} ({bounds})"))
        rows.append(("S22 below S11", f"guaranteed from m = {analysis.separating_spacing}"))
        if analysis.triangular:
            rows.append(("S is triangular", f"m r = {spacing * analysis.ratio:g} is an integer"))
    condition = f"{analysis.condition_number:.4g}" if analysis.condition_resolved else "above 1e15"
    return [*rows, (f"cond(I - {name})", condition)]


def _recovery(analysis: "Analysis", unit: str) -> list[tuple[str, str]]:
    smallest = analysis.smallest_interleaving
    if smallest and smallest.spacing == 1:
        advice = "no interleaving is needed"
    elif smallest:
        advice = f"interleave by {smallest.spacing}: {_outcome(smallest, unit)}"
    elif analysis.wanted_sdr_db > analysis.isolated_sdr_db:
        advice = "out of reach of any interleaving: lower the ratio or the noise"
    else:
        advice = f"not reached by interleaving up to {analysis.interleavings[-1].spacing}: lower the ratio"
    rows = [
        ("expected SDR", f"{analysis.expected_sdr_db:z.1f} dB"),
        (f"one {unit} alone", f"{analysis.isolated_sdr_db:z.1f} dB"),
        (f"to reach {analysis.wanted_sdr_db:g} dB", advice),
    ]
    if chosen := analysis.protect_interleaving:
        rows.append(("burstmend protect", f"interleaves by {chosen.spacing}: {_outcome(chosen, unit)}"))
        rows.append(("", f"{analysis.protect_latency_ms:.1f} ms in all, with rate conversion and solver"))
    return rows


def _latency(interleaving: "Interleaving", unit: str) -> str:
    frames = f"{interleaving.latency_frames} {unit}s"
    return frames if interleaving.latency_ms is None else f"{interleaving.latency_ms:.1f} ms ({frames})"


def _outcome(interleaving: "Interleaving", unit: str) -> str:
    return f"{interleaving.expected_sdr_db:z.1f} dB, latency {_latency(interleaving, unit)}"


def _interleaving_table(analysis: "Analysis", unit: str) -> str:
    every = analysis.interleavings
    listed = {*every[:: math.ceil(len(every) / _LISTED_SPACINGS)], analysis.smallest_interleaving, every[-1]}
    rows = [
        f"  {row.spacing:>10} {row.expected_sdr_db:>z10.1f} dB   {_latency(row, unit)}"
        for row in every
        if row in listed
    ]
    return "\n".join(["Interleaving  expected SDR   latency", *rows])
