"""`burstmend damage`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from . import options as shared

if TYPE_CHECKING:
    from burstmend._sound import SoundInfo
    from burstmend.operators._events import Gap

_BURST_MS = "1,3,6,12"
_EVERY_MS = 500.0
_AGAIN = 0.3
_PACKET_MS = 20
_LONGEST_MS = 1e9
_PAST_S = 3  # from this far back comes a foreign block
_FILLS = (
    "zeros",
    "held",
    "nan",
    "dither",
    "static",
    "scattered",
    "repeat",
    "stale",
    "foreign",
    "inserted",
    "cut",
)
# The options of each pattern, the one that selects it first; bursts need none.
_PATTERNS = {"gaps": ("gaps", "packet"), "loss": ("loss", "again", "packet"), "burst": ("burst", "every")}


def _pattern(options: dict[str, Any]) -> str:
    pattern = next((name for name in _PATTERNS if options[name] is not None), "burst")
    for name in shared.given(options, *(name for names in _PATTERNS.values() for name in names)):
        if name not in _PATTERNS[pattern]:
            chosen = "bursts; it needs --loss or --gaps" if pattern == "burst" else f"--{pattern}"
            raise click.UsageError(f"--{name} does not go with {chosen}")
    return pattern


def _burst_frames(options: dict[str, Any], rate: int) -> tuple[list[int], int]:
    """The bursts' lengths and their period."""
    text = _BURST_MS if options["burst"] is None else options["burst"]
    every_ms = _EVERY_MS if options["every"] is None else options["every"]
    try:
        lengths_ms = [float(word) for word in text.split(",")]
    except ValueError:
        lengths_ms = [0]
    if not all(0 < ms < _LONGEST_MS for ms in lengths_ms):
        raise click.UsageError(f"--burst takes positive milliseconds with commas between, not {text!r}")
    lengths = [max(round(ms * rate / 1000), 1) for ms in lengths_ms]
    if not (every_ms < _LONGEST_MS and every_ms * rate / 1000 >= max(lengths) + 2):
        raise click.UsageError(
            f"--every {every_ms:g} leaves no room around a burst of {max(lengths_ms):g} ms"
        )
    return lengths, round(every_ms * rate / 1000)


def _planned_gaps(options: dict[str, Any], info: "SoundInfo") -> Iterator["Gap"]:
    import numpy as np

    from burstmend._gap_lists import read_gaps
    from burstmend.operators._events import Gap
    from burstmend.operators._simulate.damage import burst_spans, gilbert_spans
    from burstmend.operators._simulate.fillers import CAUSE_OF

    pattern, rng = _pattern(options), np.random.default_rng(options["seed"])
    if pattern == "gaps":
        listed = read_gaps(options["gaps"], rate=info.rate, packet_frames=options["packet"])
        gaps = iter([gap for gap in listed if gap.stop_frame > gap.start_frame])
    elif pattern == "loss":
        packet_frames = options["packet"] or max(info.rate * _PACKET_MS // 1000, 1)
        again = _AGAIN if options["again"] is None else options["again"]
        gaps = (
            Gap(*span) for span in gilbert_spans(packet_frames, loss=options["loss"], again=again, rng=rng)
        )
    else:
        lengths, every_frames = _burst_frames(options, info.rate)
        gaps = (Gap(*span) for span in burst_spans(lengths, every_frames=every_frames, rng=rng))
    cause = "muted" if options["ramp"] and options["fill"] == "zeros" else CAUSE_OF[options["fill"]]
    only = tuple(sorted({number - 1 for number in options["only"]}))
    for gap in gaps:
        channels = only or gap.channels
        if channels and channels[-1] >= info.channels:
            raise click.UsageError(f"there is no channel {channels[-1] + 1}: the input has {info.channels}")
        yield Gap(gap.start_frame, gap.stop_frame, channels, cause)


def _list_path(output_path: str, options: dict[str, Any]) -> str:
    from burstmend._files.atomic import is_stream

    if options["list_path"] is not None:
        return str(options["list_path"])
    if is_stream(output_path):
        raise click.UsageError("a pipe has no place beside it for the gap list; name one with --list")
    return str(Path(output_path).parent / f"{Path(output_path).stem}.gaps.txt")


@click.command("damage", short_help="Make test material: erase seeded gaps, and list them.")
@click.argument("input_path", metavar="IN")
@click.argument("output_path", metavar="OUT")
@click.option("--burst", metavar="MS,MS", help=f"Burst lengths to draw from.  [default: {_BURST_MS}]")
@click.option("--every", type=float, metavar="MS", help=f"One burst in each.  [default: {_EVERY_MS:g}]")
@click.option("--loss", type=float, metavar="P", help="Lose packets: the chance after a good one.")
@click.option("--again", type=float, metavar="P", help=f"The chance after a lost one.  [default: {_AGAIN}]")
@click.option("--gaps", metavar="FILE", help="Erase these gaps: labels, CSV, JSON or a loss trace.")
@click.option(
    "--packet",
    type=click.IntRange(1),
    metavar="N",
    help=f"Frames per packet, or per entry of a trace.  [default with --loss: {_PACKET_MS} ms]",
)
@click.option(
    "--fill",
    type=click.Choice(_FILLS),
    default="zeros",
    show_default=True,
    help="What the gaps hold.",
)
@click.option(
    "--ramp",
    type=click.FloatRange(0, _LONGEST_MS),
    default=0,
    metavar="MS",
    help="Fade into and out of each gap.",
)
@click.option(
    "--only", type=click.IntRange(1), multiple=True, metavar="N", help="Damage only this channel, from 1."
)
@click.option("--seed", type=click.IntRange(0), default=0, metavar="N", help="Another one moves the gaps.")
@click.option(
    "--list", "list_path", metavar="FILE", help="For the labels.  [default: OUT's stem + .gaps.txt]"
)
@shared.reading
@shared.force
@shared.quiet
def command(input_path: str, output_path: str, **options: Any) -> None:
    """Copy IN to OUT with bursts, lost packets or listed gaps erased. '-' is standard input or output.

    The gaps go beside OUT as Audacity labels, which `burstmend repair --gaps` reads.
    """
    from burstmend._files.atomic import atomic_output, refuse_same_file
    from burstmend._reports.listing import label_line
    from burstmend._sound import open_reader, open_writer
    from burstmend.operators._simulate.eraser import Eraser

    list_path, overwrite = _list_path(output_path, options), options["force"]
    if Path(list_path).resolve() == Path(output_path).resolve():
        raise click.UsageError(f"the sound and the gap list cannot both go to {output_path}")
    for source in filter(None, (input_path, options["gaps"])):
        for output in output_path, list_path:
            refuse_same_file(source, output)

    with open_reader(input_path, **shared.given(options, *shared.READING)) as reader:
        info = reader.info
        gap_count = gap_frames = 0
        eraser = Eraser(
            _planned_gaps(options, info),
            info.sample_format,
            options["fill"],
            ramp_frames=round(options["ramp"] * info.rate / 1000),
            past_frames=_PAST_S * info.rate,
            seed=options["seed"],
        )
        # The sound is published first: should that fail, no list is left without it.
        with (
            atomic_output(list_path, overwrite=overwrite) as labels,
            open_writer(output_path, info, overwrite=overwrite, raw=options["raw"]) as writer,
        ):

            def erased_gaps() -> Iterator["Gap"]:
                for block in reader.blocks():
                    damaged, ended = eraser.erase(block)
                    yield from ended
                    writer.write(damaged)
                yield from eraser.unfinished()

            for gap in erased_gaps():
                labels.write(label_line(gap, info.rate, info.channels).encode())
                gap_count += 1
                gap_frames += gap.stop_frame - gap.start_frame
    if not options["quiet"]:
        erased = f"{gap_count} gap{'s' * (gap_count != 1)} ({1000 * gap_frames / info.rate:.1f} ms)"
        click.echo(f"erased {erased}, listed in {list_path}", err=True)
