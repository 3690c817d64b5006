"""`burstmend repair`."""

import os
from typing import Any

import click

from . import options as shared

_REPAIR = (
    "latency_ms",
    "quality",
    "purpose",
    "max_gap_ms",
    "noise_rms",
    "method",
    "remove_inserted",
    "smooth_splices",
)


@click.command("repair", short_help="Find the gaps in a recording, or a folder of them, and fill them.")
@click.argument("input_path", metavar="IN")
@click.argument("output_path", metavar="OUT")
@click.option(
    "--gaps", "gap_list", metavar="FILE", help="Repair these gaps: labels, CSV, JSON or a loss trace."
)
@click.option("--detect", is_flag=True, help="With --gaps: look for others too.")
@click.option(
    "--packet", type=click.IntRange(1), metavar="N", help="Frames per entry of a trace, and per live block."
)
@click.option(
    "--latency", "latency_ms", type=float, metavar="MS", help="Replay as a live stream with this look-ahead."
)
@click.option("--quality", type=click.Choice(["fast", "normal", "best"]), help="[default: normal]")
@click.option("--purpose", type=click.Choice(["listening", "analysis"]), help="What the fills are for.")
@click.option("--max-gap", "max_gap_ms", type=float, metavar="MS", help="Leave longer gaps.  [default: 2000]")
@click.option(
    "--report", "reports", multiple=True, metavar="FILE", help="Write the account: .json, .txt or .html."
)
@shared.detection
@click.option("--remove-inserted", is_flag=True, help="Drop silence that was inserted; OUT gets shorter.")
@click.option("--smooth-splices", is_flag=True, help="Mend the step where samples were cut out.")
@shared.band
@click.option(
    "--noise", "noise_rms", type=float, metavar="RMS", help="Its noise, of full scale 1.  [default: measured]"
)
@click.option(
    "--method", type=click.Choice(["window", "printed", "tikhonov"]), help="The paper's own, to compare."
)
@click.option(
    "--burst", "burst_ms", type=float, metavar="MS", help="With --ratio: a protected stream with no header."
)
@shared.reading
@shared.archive
@shared.force
@shared.quiet
def command(input_path: str, output_path: str, **options: Any) -> None:
    """Repair IN and write OUT. '-' is standard input or output; a folder is mirrored into OUT.

    Every sample outside a reported repair stays as it is. A file made by `burstmend protect` is recognised,
    and turned back into ordinary sound.
    """
    shared.import_streamz_without_dask()
    from burstmend._jobs.recording import Job, repair_file

    is_folder = os.path.isdir(input_path)
    if options["packet"] and options["gap_list"] is None and options["latency_ms"] is None:
        raise click.UsageError("--packet needs a loss trace in --gaps, or --latency")
    if not is_folder and options["scheduler"]:
        raise click.UsageError("--scheduler is for a folder")
    job = Job(
        reading=shared.given(options, *shared.READING),
        detection=shared.detection_keywords(options) | shared.given(options, "detect"),
        repair=shared.given(options, *_REPAIR, *shared.BAND)
        | {"threads": 1 if is_folder else shared.cores()},
        gap_list=options["gap_list"],
        packet_frames=options["packet"],
        burst_ms=options["burst_ms"],
        reports=options["reports"],
        overwrite=options["force"],
        progress=not (options["quiet"] or is_folder),
    )
    job.check()
    if is_folder:
        from .folders import repair_folder

        return repair_folder(job, input_path, output_path, options)
    job.check_paths(input_path, output_path)
    totals = repair_file(job, input_path, output_path)
    if not options["quiet"]:
        click.echo(totals.done(), err=True)
