"""One file through the graph: what the commands run, and what an archive's workers are given."""

import math
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from streamz import Stream

from burstmend._files.atomic import refuse_same_file
from burstmend._gap_lists import read_gaps
from burstmend._graph.protection import protect, unprotect
from burstmend._graph.repair import detect_gaps, repair_gaps
from burstmend._graph.sinks import to_soundfile
from burstmend._graph.sources import from_soundfile, reblock
from burstmend._reports.files import Reports, check_report_path
from burstmend._reports.listing import json_pieces, label_line
from burstmend._reports.log import GapLog, Totals
from burstmend._sound import Reader, open_reader
from burstmend.operators._engine import Settings
from burstmend.operators._engine.finder import check_detection
from burstmend.operators._errors import ParameterError
from burstmend.operators._events import Gap
from burstmend.operators._protect.design import Design

_REPLAY_BLOCK_MS = 10
# Interleaved pairs are no sound, so only exact evidence counts. Zeros and NaN are erasures by design.
_PROTECTED_KINDS = ("sentinel", "held", "repeat")


@dataclass(frozen=True, kw_only=True)
class Job:
    """The dictionaries are keywords for `open_reader`, `detect_gaps` and `repair_gaps`."""

    reading: dict[str, Any] = field(default_factory=dict)
    detection: dict[str, Any] = field(default_factory=dict)
    repair: dict[str, Any] = field(default_factory=dict)
    gap_list: str | None = None
    packet_frames: int | None = None
    burst_ms: float | None = None  # with a ratio, marks a protected stream that has no header
    reports: tuple[str, ...] = ()
    overwrite: bool = False
    progress: bool = False

    def check(self) -> None:
        """Refuse bad options before any file is touched."""
        if self.burst_ms is None:
            Settings(**self.repair)
        elif "ratio" not in self.repair:
            raise ParameterError("--burst describes a protected stream, and needs its --ratio too")
        check_detection(self.detection.get("kinds"), self.detection.get("sensitivity", 0))
        for path in self.reports:
            check_report_path(path)

    def check_paths(self, input_path: str, output_path: str) -> None:
        """No output may be an input, even with --force, nor another output."""
        if input_path == self.gap_list == "-":
            raise ParameterError("the sound and the gap list cannot both come from standard input")
        outputs = [output_path, *self.reports]
        for output in outputs:
            for source in filter(None, (input_path, self.gap_list)):
                refuse_same_file(source, output)
        if len({Path(output).resolve() for output in outputs}) < len(outputs):
            raise ParameterError(f"two outputs have the same name: {', '.join(outputs)}")


@contextmanager
def _source(reader: Reader, job: Job) -> Iterator[tuple[from_soundfile, Totals]]:
    """The graph's head, with its frames counted and, on a terminal, shown."""
    source, totals = from_soundfile(reader), Totals(reader.info.rate)
    with ExitStack() as stack:
        advance: Callable[[int], object] | None = None
        if job.progress and sys.stderr.isatty():
            from tqdm import tqdm

            shape = (
                "{percentage:3.0f}%|{bar}| {n:.0f}/{total:.0f} s, {remaining} left"
                if reader.info.frames
                else "{n:.0f} s"
            )
            bar = tqdm(total=reader.info.frames, unit_scale=1 / totals.rate, bar_format=shape, leave=False)
            advance = stack.enter_context(bar).update

        def count(block: Any) -> None:
            totals.frames += len(block)
            if advance:
                advance(len(block))

        stack.callback(source.sink(count).destroy)
        yield source, totals


def _is_protected(reader: Reader, job: Job) -> bool:
    return reader.info.protection is not None or job.burst_ms is not None


def _unprotecting(source: Stream, job: Job, gaps: list[Gap] | None) -> unprotect:
    options = {name: value for name, value in job.repair.items() if name != "threads"}
    if unfit := sorted(options.keys() - {"ratio", "quality", "max_gap_ms"}):
        flags = ", ".join("--" + re.sub("_(ms|hz|rms)$", "", name).replace("_", "-") for name in unfit)
        raise ParameterError(f"the input is a protected stream, to which {flags} cannot apply")
    detection = {"kinds": _PROTECTED_KINDS, **job.detection}
    return unprotect(detect_gaps(source, gaps=gaps, **detection), burst_ms=job.burst_ms, **options)


def _repairing(source: from_soundfile, job: Job, gaps: list[Gap] | None) -> repair_gaps:
    head: Stream = source
    if is_replay := "latency_ms" in job.repair:
        head = reblock(source, job.packet_frames or math.ceil(source.rate * _REPLAY_BLOCK_MS / 1000))
    node = repair_gaps(detect_gaps(head, gaps=gaps, **job.detection), **job.repair)
    # With no packet size to go by, replay the stream that sees least: one that gets a frame at a time.
    node.engine.frame_causal |= is_replay and job.packet_frames is None
    return node


def repair_file(job: Job, input_path: Any, output_path: Any) -> Totals:
    with ExitStack() as stack:
        reader = stack.enter_context(open_reader(input_path, **job.reading))
        gaps = None
        if job.gap_list is not None:
            gaps = read_gaps(job.gap_list, rate=reader.info.rate, packet_frames=job.packet_frames)
        source, totals = stack.enter_context(_source(reader, job))
        reports = stack.enter_context(
            Reports(job.reports, reader.name, reader.info, totals, overwrite=job.overwrite)
        )
        is_protected = _is_protected(reader, job)
        # A protected stream does not line up with its output, so there is no "before" to show.
        excerpts = None if is_protected else reports.excerpts
        if excerpts:
            stack.callback(source.sink(excerpts.add_input).destroy)
        node = _unprotecting(source, job, gaps) if is_protected else _repairing(source, job, gaps)
        stack.callback(node.events.sink(reports.add).destroy)
        if excerpts:
            stack.callback(node.sink(excerpts.add_output).destroy)
        to_soundfile(node, output_path, overwrite=job.overwrite, raw=job.reading.get("raw"))
        source.run()
    return totals


def list_gaps(
    job: Job, input_path: Any, as_json: bool, write: Callable[[str], object], *, name: str | None = None
) -> Totals:
    """Labels are written as the gaps are found; JSON, which starts with the length, at the end."""
    with ExitStack() as stack:
        reader = stack.enter_context(open_reader(input_path, **job.reading))
        source, totals = stack.enter_context(_source(reader, job))
        log = stack.enter_context(closing(GapLog()))
        rate, channels, detection = reader.info.rate, reader.info.channels, dict(job.detection)
        if _is_protected(reader, job):
            detection.setdefault("kinds", ("nan", "zeros", *_PROTECTED_KINDS))
        node = detect_gaps(source, **detection, **job.repair)
        stack.callback(node.events.sink(totals.add).destroy)
        on_gap = log.add if as_json else lambda gap: write(label_line(gap, rate, channels))
        stack.callback(node.events.sink(on_gap).destroy)
        source.run()
        if as_json:
            name = name or Path(reader.name).name
            for piece in json_pieces(log, name=name, rate=rate, channels=channels, frames=totals.frames):
                write(piece)
    return totals


def protect_file(job: Job, input_path: Any, output_path: Any, *, ratio: float, burst_ms: float) -> Design:
    with open_reader(input_path, **job.reading) as reader, _source(reader, job) as (source, _):
        if reader.info.protection is not None:
            raise ParameterError(f"{reader.name} is a protected stream already")
        node = protect(source, ratio=ratio, burst_ms=burst_ms)
        to_soundfile(node, output_path, overwrite=job.overwrite, raw=job.reading.get("raw"))
        source.run()
    return node.design
