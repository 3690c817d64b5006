"""`burstmend detect`."""

import os
import sys
from typing import Any

import click

from . import options as shared


@click.command("detect", short_help="List the gaps in a recording, or a folder of them.")
@click.argument("input_path", metavar="IN")
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of Audacity labels.")
@click.option("--fail-if-found", is_flag=True, help="Exit with status 1 if there is any gap.")
@shared.detection
@shared.band
@shared.reading
@shared.archive
@shared.quiet
def command(input_path: str, as_json: bool, fail_if_found: bool, **options: Any) -> None:
    """Print the gaps in IN. The list, edited or not, goes back in through `repair --gaps`.

    For a folder, each label starts with its file's name, and --json prints one report to a line.
    """
    shared.import_streamz_without_dask()
    from burstmend._jobs.recording import Job, list_gaps

    is_folder = os.path.isdir(input_path)
    job = Job(
        reading=shared.given(options, *shared.READING),
        detection=shared.detection_keywords(options),
        repair=shared.given(options, *shared.BAND),
        progress=not (options["quiet"] or is_folder or sys.stdout.isatty()),
    )
    job.check()
    if is_folder:
        from .folders import detect_folder

        found = detect_folder(job, input_path, as_json, options)
    else:
        totals = list_gaps(job, input_path, as_json, lambda text: click.echo(text, nl=False))
        found = totals.gaps
        if not options["quiet"]:
            click.echo(totals.found(), err=True)
    sys.exit(1 if fail_if_found and found else 0)
