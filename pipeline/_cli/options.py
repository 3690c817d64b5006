"""Options that several commands share, and their way into a job."""

import os
import sys
from collections.abc import Callable
from typing import Any, TypeVar

import click

_Command = TypeVar("_Command", bound=Callable[..., Any])


def _group(*options: Callable[[_Command], _Command]) -> Callable[[_Command], _Command]:
    def decorate(command: _Command) -> _Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


reading = _group(
    click.option("--raw", metavar="FORMAT", help="Samples with no header: s16le, s24le, f32le and the like."),
    click.option("--rate", type=int, metavar="HZ", help="The sample rate of raw or .npy input."),
    click.option("--channels", type=int, metavar="N", help="The channel count of raw input."),
)
band = _group(
    click.option(
        "--layout", type=click.Choice(["plain", "derivative"]), help="derivative: channels are (f, f') pairs."
    ),
    click.option("--ratio", type=float, metavar="R", help="The pairs' oversampling ratio, between 0 and 1."),
    click.option(
        "--derivative-unit",
        type=click.Choice(["band", "sample", "second"]),
        help="f' over the band's angular frequency (the default), per sample, or per second.",
    ),
    click.option("--band", "band_hz", type=float, metavar="HZ", help="Each channel holds nothing above HZ."),
)
detection = _group(
    click.option(
        "--sensitivity", type=float, metavar="S", help="From 0 (only the certain) to 1.  [default: 0.5]"
    ),
    click.option("--kinds", metavar="A,B", help="Look only for these: zeros, held, nan, repeat and others."),
    click.option(
        "--sentinel", "sentinels", type=float, multiple=True, metavar="V", help="A value that means no data."
    ),
)
archive = _group(
    click.option(
        "--jobs",
        type=click.IntRange(1),
        metavar="N",
        help="For a folder: files at a time.  [default: all cores]",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="For a folder: hand the files to this Dask cluster."),
)
force = click.option("--force", is_flag=True, help="Replace existing outputs.")
quiet = click.option("--quiet", "-q", is_flag=True, help="Print no progress and no summary.")

READING = ("raw", "rate", "channels")
BAND = ("layout", "ratio", "derivative_unit", "band_hz")


def given(options: dict[str, Any], *names: str) -> dict[str, Any]:
    """Those of these options that the user set, so that the library's defaults hold for the rest."""
    return {name: options[name] for name in names if options[name] is not None and options[name] is not False}


def detection_keywords(options: dict[str, Any]) -> dict[str, Any]:
    keywords = given(options, "sensitivity", "sentinels")
    if options["kinds"] is not None:
        keywords["kinds"] = tuple(kind.strip() for kind in options["kinds"].split(","))
    return keywords


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def import_streamz_without_dask() -> None:
    """streamz loads Dask wherever that is installed, which doubles our start-up time for nothing."""
    hidden = [name for name in ("dask", "distributed") if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        import streamz  # noqa: F401
    finally:
        for name in hidden:
            del sys.modules[name]
