"""`burstmend detect`."""

import os
import sys
from functools import partial
from typing import Any

import click

from . import options as shared
from .guidance import GuidedCommand, same_command_with

_EXAMPLES = {
    "talk.wav > gaps.txt": "List the dropouts as labels that Audacity can import.",
    "talk.wav --suspects": "List the doubtful places too.",
    "episodes/ --fail-if-found": "Check a whole folder.",
}


@click.command(
    "detect",
    cls=GuidedCommand,
    examples=_EXAMPLES,
    short_help="List the dropouts in recordings, and change nothing.",
)
@click.argument("inputs", metavar="IN...", nargs=-1, required=True)
@click.option("--suspects", is_flag=True, help="Add the doubtful places to the labels.")
@click.option(
    "--json", "as_json", is_flag=True, help="Print JSON, with gaps and suspects, instead of labels."
)
@click.option(
    "--fail-if-found", is_flag=True, help="Exit with status 1 on any gap; with --suspects, on those too."
)
@shared.detection
@shared.band
@shared.reading_or_log
@shared.archive
@shared.quiet
def command(
    inputs: tuple[str, ...], as_json: bool, suspects: bool, fail_if_found: bool, **options: Any
) -> None:
    """Print the gaps in IN. The list, edited or not, goes back in through `repair --gaps`.

    For several files or a folder, each label starts with its file's name, and --json prints a report a line.
    """
    shared.import_streamz_without_dask()
    from burstmend._jobs.job import Job
    from burstmend._jobs.recording import list_gaps

    is_batch = len(inputs) > 1 or os.path.isdir(inputs[0])
    job = Job(
        reading=shared.given(options, *shared.READING),
        detection=shared.detection_keywords(options),
        repair=shared.given(options, *shared.BAND),
        time_column=options["time_column"],
        progress=not (options["quiet"] or is_batch or sys.stdout.isatty()),
    )
    job.check()
    lister = partial(list_gaps, job, as_json=as_json, with_suspects=suspects)
    hint = "" if suspects or as_json else f"To list the suspects: {same_command_with('--suspects')}"
    if is_batch:
        from .folders import detect_many

        all_totals = detect_many(lister, inputs, options, as_json=as_json, suspects_hint=hint)
    else:
        totals = lister(inputs[0], lambda text: click.echo(text, nl=False))
        all_totals = [totals]
        if not options["quiet"]:
            click.echo(totals.summary(), err=True)
            if totals.suspects and hint:
                click.echo(hint, err=True)
    is_found = any(totals.gaps or (suspects and totals.suspects) for totals in all_totals)
    sys.exit(1 if fail_if_found and is_found else 0)
