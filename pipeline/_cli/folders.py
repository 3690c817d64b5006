"""`repair` and `detect` on a folder: a line for each file as it ends, then a summary."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click

from burstmend._jobs.archive import FileResult, Summary, run_archive
from burstmend._jobs.recording import Job, list_gaps, repair_file
from burstmend._reports.log import Totals

from .options import cores


def _repair_one(job: Job, source: Path, output: Path | None) -> Totals:
    reports = tuple(f"{output}.{Path(name).name}" for name in job.reports)
    return repair_file(replace(job, reports=reports), source, output)


def _detect_one(job: Job, folder: Path, as_json: bool, source: Path, _: Path | None) -> tuple[Totals, str]:
    pieces: list[str] = []
    name = str(source.absolute().relative_to(folder))
    totals = list_gaps(job, source, as_json, pieces.append, name=name)
    if as_json:
        return totals, "".join(pieces).replace("\n", "") + "\n"
    return totals, "".join(f"{name}\t{line}" for line in pieces)


def _run(
    work: Callable[[Path, Path | None], Any],
    folders: tuple[Path, Path | None],
    options: dict[str, Any],
    describe: Callable[[Any], str],
) -> Summary[Any]:
    def tell(result: FileResult[Any]) -> None:
        for message in result.warnings:
            click.echo(f"burstmend: warning: {message}", err=True)
        if result.status == "failed":
            click.echo(f"burstmend: {result.reason}", err=True)
        elif result.status == "done":
            line = f"{result.source}: {describe(result.value)}"
            if not options["quiet"]:
                click.echo(line, err=True)

    summary = run_archive(
        work,
        *folders,
        jobs=options["jobs"] or cores(),
        scheduler=options["scheduler"],
        overwrite=options.get("force", False),
        on_result=tell,
    )
    if summary.failed:
        raise click.ClickException(f"files: {summary}")
    if not options["quiet"]:
        click.echo(f"files: {summary}", err=True)
    return summary


def repair_folder(job: Job, folder: str, output_folder: str, options: dict[str, Any]) -> None:
    if job.gap_list is not None or output_folder == "-":
        raise click.UsageError("--gaps and '-' are for one file, not for a folder")
    _run(partial(_repair_one, job), (Path(folder), Path(output_folder)), options, Totals.done)


def detect_folder(job: Job, folder: str, as_json: bool, options: dict[str, Any]) -> int:
    """Returns the number of gaps."""

    def print_gaps(value: tuple[Totals, str]) -> str:
        click.echo(value[1], nl=False)
        return value[0].found()

    work = partial(_detect_one, job, Path(folder).absolute(), as_json)
    summary = _run(work, (Path(folder), None), options, print_gaps)
    return sum(result.value[0].gaps for result in summary.done if result.value)
