"""`burstmend protect`."""

from typing import Any

import click

from . import options as shared


@click.command("protect", short_help="Add the redundancy from which bursts can be undone almost exactly.")
@click.argument("input_path", metavar="IN")
@click.argument("output_path", metavar="OUT")
@click.option(
    "--ratio", type=float, default=0.7, show_default=True, metavar="R", help="OUT is 1.05/R times IN's size."
)
@click.option(
    "--burst",
    "burst_ms",
    type=float,
    default=20.0,
    show_default=True,
    metavar="MS",
    help="The longest burst.",
)
@shared.reading
@shared.force
@shared.quiet
def command(input_path: str, output_path: str, ratio: float, burst_ms: float, **options: Any) -> None:
    """Write IN as an interleaved, oversampled (f, f') stream. `burstmend repair OUT back.wav` undoes it."""
    shared.import_streamz_without_dask()
    from burstmend._jobs.job import Job
    from burstmend._jobs.recording import protect_file

    job = Job(
        reading=shared.given(options, *shared.READING),
        overwrite=options["force"],
        progress=not options["quiet"],
    )
    job.check_paths(input_path, output_path)
    design = protect_file(job, input_path, output_path, ratio=ratio, burst_ms=burst_ms)
    if not options["quiet"]:
        click.echo(
            f"{design.rate} pairs a second, interleaved by {design.spacing}: undoes a burst of "
            f"{burst_ms:g} ms every {design.guard_ms:.0f} ms; latency {design.protect_latency_ms:.0f} ms "
            f"here and {design.unprotect_latency_ms:.0f} ms at the receiver",
            err=True,
        )
