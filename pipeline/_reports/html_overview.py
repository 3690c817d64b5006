"""The parts of the page that cover every gap: totals, timeline and table. Their size has a ceiling."""

import heapq
import math
from collections import Counter
from collections.abc import Iterable, Sequence

from burstmend.operators._events import Outcome, Repair

from .excerpts import severity
from .html_text import (
    OUTCOME_LABELS,
    axis,
    badge,
    channel_names,
    clock,
    count,
    decibels,
    duration,
    round_ticks,
    text,
)

TABLE_ROWS = 1000
_COLUMNS = 300
_PIN_COLUMNS = 6
_HEIGHT = 64
_URGENCY = {outcome: rank for rank, outcome in enumerate(OUTCOME_LABELS)}


class Overview:
    """One pass over the repairs, keeping only what is shown."""

    def __init__(self, repairs: Iterable[Repair], *, rate: float, channels: int, frames: int) -> None:
        self._rate, self._channels, self._frames = rate, channels, max(frames, 1)
        self.outcomes: Counter[Outcome] = Counter()
        self._longest = self._lost_samples = 0
        self._column_gaps = [0] * _COLUMNS
        self._column_longest = [0] * _COLUMNS
        self._column_urgency = [0] * _COLUMNS
        self._listed = heapq.nlargest(TABLE_ROWS, map(self._tally, repairs), key=self._listing_rank)

    @staticmethod
    def _listing_rank(repair: Repair) -> tuple[object, ...]:
        return _URGENCY[repair.outcome], severity(repair)

    def _tally(self, repair: Repair) -> Repair:
        frames, urgency = repair.stop_frame - repair.start_frame, _URGENCY[repair.outcome]
        self.outcomes[repair.outcome] += 1
        self._longest = max(self._longest, frames)
        self._lost_samples += frames * (len(repair.channels) or self._channels)
        first, last = self._column(repair.start_frame), self._column(repair.stop_frame - 1)
        for column in range(first, max(first, last) + 1):
            self._column_gaps[column] += 1
            self._column_longest[column] = max(self._column_longest[column], frames)
            self._column_urgency[column] = max(self._column_urgency[column], urgency)
        return repair

    def _column(self, frame: int) -> int:
        return min(frame * _COLUMNS // self._frames, _COLUMNS - 1)

    def totals(self) -> str:
        gaps, percent = self.outcomes.total(), 100 * self._lost_samples / (self._frames * self._channels)
        tiles = [("", f"{gaps:,}", "gap" if gaps == 1 else "gaps")]
        tiles += [
            (outcome, f"{self.outcomes[outcome]:,}", label)
            for outcome, label in OUTCOME_LABELS.items()
            if self.outcomes[outcome]
        ]
        tiles.append(("", duration(self._longest / self._rate), "longest"))
        tiles.append(("", "&lt; 0.01%" if 0 < percent < 0.01 else f"{percent:.3g}%", "of the samples"))
        return "".join(f'<li class="{kind}"><b>{value}</b>{label}</li>' for kind, value, label in tiles)

    def timeline(self, pinned: Sequence[Repair]) -> str:
        """A bar for each stretch with gaps: as tall as its longest, coloured as its least well mended."""
        seconds, bars = self._frames / self._rate, []
        for column, gaps in enumerate(self._column_gaps):
            if not gaps:
                continue
            longest, start = self._column_longest[column], seconds * column / _COLUMNS
            height = 6 + (_HEIGHT - 6) * math.sqrt(longest / max(self._longest, 1))
            bars.append(
                f'<rect class="{list(OUTCOME_LABELS)[self._column_urgency[column]]}" x="{column}" width="1" '
                f'y="{_HEIGHT - height:.1f}" height="{height:.1f}" data-frame="{int(start * self._rate)}">'
                f"<title>{clock(start, 1)}: {count(gaps, 'gap')}, "
                f"{'up to ' * (gaps > 1)}{duration(longest / self._rate)}</title></rect>"
            )
        return (
            f'<div class="pins">{self._pins(pinned)}</div>'
            f'<svg viewBox="0 0 {_COLUMNS} {_HEIGHT}" preserveAspectRatio="none" role="img" '
            f'aria-label="Where the gaps are">{"".join(bars)}</svg>{_clock_axis(seconds)}'
        )

    def _pins(self, pinned: Sequence[Repair]) -> str:
        """Links to the excerpts, nudged apart where they would hide each other."""
        pins, column = [], -_PIN_COLUMNS
        ordered = sorted(enumerate(pinned, 1), key=lambda pin: pin[1].start_frame)
        for index, (number, repair) in enumerate(ordered):
            room = _COLUMNS - (len(ordered) - 1 - index) * _PIN_COLUMNS
            column = min(max(self._column(repair.start_frame), column + _PIN_COLUMNS), room)
            place = f"left:{(column + 0.5) / _COLUMNS:.2%}"
            pins.append(f'<a class="pin" href="#excerpt-{number}" style="{place}">{number}</a>')
        return "".join(pins)

    def table_note(self) -> str:
        if self.outcomes.total() <= TABLE_ROWS:
            return ""
        return (
            f"These are the {TABLE_ROWS:,} that most need a look, of {self.outcomes.total():,}. "
            "A report named .json or .txt lists them all."
        )

    def table_rows(self, pinned: Sequence[Repair]) -> str:
        numbers = {repair: number for number, repair in enumerate(pinned, 1)}
        listed = sorted(self._listed, key=lambda repair: (repair.start_frame, repair.channels))
        return "\n".join(self._row(repair, numbers.get(repair)) for repair in listed)

    def _row(self, repair: Repair, number: int | None) -> str:
        frames, error_rms = repair.stop_frame - repair.start_frame, repair.expected_error_rms
        link = f' <a class="pin" href="#excerpt-{number}">{number}</a>' if number else ""
        cells = [
            clock(repair.start_frame / self._rate) + link,
            f"{repair.start_frame:,}",
            duration(frames / self._rate),
            f"{frames:,}",
            channel_names(repair.channels, self._channels),
            text(repair.cause),
            badge(repair.outcome),
            "–" if repair.model == "none" else text(repair.model),
            decibels(repair.expected_sdr_db),
            decibels(20 * math.log10(error_rms) if error_rms else None, "dBFS"),
        ]
        return "<tr><td>" + "<td>".join(cells)


def _clock_axis(seconds: float) -> str:
    unit = 3600 if seconds > 4 * 3600 else 60 if seconds > 240 else 1
    marks = [
        unit * mark for mark in round_ticks(0, seconds / unit, (1, 2, 3, 5) if seconds > 60 else (1, 2, 5), 8)
    ]
    decimals = max(0, math.ceil(-math.log10(marks[1])))
    return axis([(mark / seconds, clock(mark, decimals)) for mark in marks])
