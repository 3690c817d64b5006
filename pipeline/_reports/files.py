"""The report files of one job: claimed before it starts, written once it has succeeded."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Self

from burstmend._files.atomic import atomic_output
from burstmend._sound import SoundInfo
from burstmend.operators._errors import ParameterError
from burstmend.operators._events import Repair

from .listing import json_pieces, label_line
from .log import GapLog, Totals

if TYPE_CHECKING:
    from .excerpts import WorstExcerpts

_SUFFIXES = (".json", ".txt", ".html")


def check_report_path(path: str) -> None:
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise ParameterError(f"a report's name must end in {', '.join(_SUFFIXES)}, not {path!r}")


class Reports:
    def __init__(
        self, paths: Sequence[str], name: str, info: SoundInfo, totals: Totals, *, overwrite: bool
    ) -> None:
        self._name, self._info, self._totals = Path(name).name, info, totals
        with ExitStack() as stack:
            self._files = [
                (Path(path).suffix.lower(), stack.enter_context(atomic_output(path, overwrite=overwrite)))
                for path in paths
            ]
            self._log = GapLog[Repair]()
            stack.callback(self._log.close)
            self._stack = stack.pop_all()
        self.excerpts: WorstExcerpts | None = None
        if any(suffix == ".html" for suffix, _ in self._files):
            from . import excerpts

            self.excerpts = excerpts.WorstExcerpts(info.rate, info.channels, info.sample_format)

    def add(self, repair: Repair) -> None:
        self._totals.add(repair)
        if self._files:
            self._log.add(repair)
        if self.excerpts:
            self.excerpts.add_repair(repair)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if kind is not None:
            self._stack.__exit__(kind, error, trace)
            return
        with self._stack:
            for suffix, file in self._files:
                file.writelines(piece.encode(errors="replace") for piece in self._text(suffix))

    def _text(self, suffix: str) -> Iterable[str]:
        name, rate, channels, frames = self._name, self._info.rate, self._info.channels, self._totals.frames
        if suffix == ".txt":
            return (label_line(repair, rate, channels) for repair in self._log)
        if suffix == ".json":
            return json_pieces(self._log, name=name, rate=rate, channels=channels, frames=frames)
        from .html import render_html

        assert self.excerpts is not None
        return [
            render_html(
                name=name,
                rate=rate,
                channels=channels,
                frames=frames,
                repairs=self._log,
                excerpts=self.excerpts,
            )
        ]
