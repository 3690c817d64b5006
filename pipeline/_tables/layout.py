"""What a log's columns mean: which is the time, which are readings, and how each is written."""

from dataclasses import dataclass
from itertools import pairwise

from .clocks import STAMP, TICKS, Clock, NumberClock, clock_for, unit_named, words_of
from .grid import CoarseGrid, Grid, Timed, grid_for
from .numbers import NumberStyle, is_number, says_no_value
from .records import Dialect, LogError, Record, bare
from .sample import Sample, is_value

_TIME_WORDS = {"ts", "time", "timestamp", "datetime", "date", "epoch", "elapsed", "utc", "unix", "zeit"}
_LEAST_FILLED_SHARE = 0.2


@dataclass(frozen=True)
class TimeColumn:
    indices: tuple[int, ...]  # two, if the date and the time of day stand apart
    clock: Clock
    grid: Grid | CoarseGrid

    def text(self, record: Record) -> str:
        return _time_text(record, self.indices)


@dataclass(frozen=True)
class Layout:
    dialect: Dialect
    width: int
    first_line: int
    names_line: int | None
    heading_lines: frozenset[int]
    names: list[str]
    time: TimeColumn | None
    rate: float
    readings: dict[int, NumberStyle]  # by column
    sparse: list[int]  # columns of numbers that are mostly empty, and so left alone


def _time_text(record: Record, indices: tuple[int, ...]) -> str:
    parts = [_cell(record, at) for at in indices]
    return " ".join(parts) if all(parts) else ""


def _cell(record: Record | None, index: int) -> str:
    return bare(record.cells[index]) if record and index < len(record.cells) else ""


def _stamp_parts(texts: list[str]) -> set[str]:
    """Which of "date" and "time" most of a column's cells hold."""
    matches = [match for text in texts if (match := STAMP.fullmatch(text))]
    if 2 * len(matches) <= len(texts):
        return set()
    has = {"date": matches[0]["a"] or matches[0]["year"], "time": matches[0]["hour"]}
    return {part for part, text in has.items() if text}


def _rising_share(texts: list[str]) -> float:
    """Of the rows. It is 0 if the column falls more than now and then."""
    clock = NumberClock.from_texts(texts, "")
    times = [ticks for ticks in map(clock.read, texts) if ticks is not None]
    rises = sum(after > before for before, after in pairwise(times))
    falls = sum(after < before for before, after in pairwise(times))
    return rises / max(len(texts) - 1, 1) if 10 * falls <= rises else 0


def _named_column(wanted: str, names: list[str]) -> int:
    folded = [name.casefold() for name in names]
    if wanted.strip().casefold() in folded:
        return folded.index(wanted.strip().casefold())
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise LogError(f"it has no column {wanted!r}; its columns are {', '.join(map(repr, names))}")


def _is_named_as_time(name: str) -> bool:
    """A capital T is more often a temperature."""
    words = words_of(name)
    return bool(_TIME_WORDS.intersection(words)) or (words[:1] == ["t"] and name.startswith("t"))


def _found_column(columns: list[list[str]], names: list[str], *, may_guess: bool) -> int | None:
    """One of dates, else one that is named like a time, else a first column that keeps rising."""
    stamps = [at for at, texts in enumerate(columns) if _stamp_parts(texts)]
    timely = [at for at, name in enumerate(names) if _is_named_as_time(name)]
    in_units = [
        at for at, name in enumerate(names) if len(words := words_of(name)) == 1 and unit_named(words[0])
    ]
    # A "time" that stalls or runs backward is taken too, since it deserves its message.
    numeric = [at for at in (*timely, *in_units) if _rising_share(columns[at])]
    numeric += [at for at in timely if words_of(names[at])[0] in ("time", "timestamp")]
    changing = [at for at in stamps if len(set(columns[at])) > 1]
    guessed = [0] if may_guess and len(columns) > 1 and _rising_share(columns[0]) >= 0.5 else []
    return next(iter([*changing, *numeric, *guessed]), None)


def _with_partner(index: int, columns: list[list[str]]) -> tuple[int, ...]:
    """A column of dates and one of times of day beside it are one time."""
    for first in (index, index - 1):
        pair = [_stamp_parts(texts) for texts in columns[max(first, 0) : first + 2]]
        if pair == [{"date"}, {"time"}]:
            return first, first + 1
    return (index,)


def _time_column(sample: Sample, indices: tuple[int, ...], rate: float | None) -> TimeColumn:
    runs = [[_time_text(row, indices) for row in run] for run in sample.runs]
    heading = " ".join(_cell(row, indices[0]) for row in sample.headings)
    clock = clock_for([text for run in runs for text in run if not says_no_value(text)], heading)
    times = []
    for rows, texts in zip(sample.runs, runs, strict=True):
        is_copy = [False, *(row.cells == before.cells for before, row in pairwise(rows))]
        timed = map(Timed, range(len(rows)), map(clock.read, texts), is_copy)
        times.append([row for row in timed if row.ticks is not None])
    step_ticks = TICKS / (rate * clock.unit_s) if rate and clock.unit_s else None
    return TimeColumn(indices, clock, grid_for(times, step_ticks))


def _holds_numbers(texts: list[str]) -> bool:
    """Words with no digit count for nothing, since a failing sensor may write "timeout" for hours."""
    with_digits = [text for text in texts if any(map(str.isdigit, text)) and not says_no_value(text)]
    return 2 * sum(map(is_number, with_digits)) > len(with_digits)


def layout_of(sample: Sample, *, time_column: str | None, rate: float | None) -> Layout:
    def words(row: Record) -> int:
        return len({text for text in map(bare, row.cells) if not (says_no_value(text) or is_value(text))})

    names_row = max(sample.headings, key=words, default=None)
    names = [_cell(names_row, at).lstrip("#% ") or f"column {at + 1}" for at in range(sample.width)]
    columns = [sample.column(at) for at in range(sample.width)]
    if time_column is None:
        index = _found_column(columns, names, may_guess=rate is None)
    else:
        index = None if time_column.lower() == "none" else _named_column(time_column, names)
    time = None if index is None else _time_column(sample, _with_partner(index, columns), rate)
    if rate is None:
        if time is None:
            raise LogError("no time column was found; name it with --time-column, or give --rate")
        rate = float(f"{TICKS / time.grid.step_ticks / (time.clock.unit_s or 1):.13g}")

    others = [at for at in range(sample.width) if time is None or at not in time.indices]
    numeric = [at for at in others if _holds_numbers(columns[at])]
    sparse = [
        at for at in numeric if sum(map(is_number, columns[at])) < _LEAST_FILLED_SHARE * len(columns[at])
    ]
    readings = {at: NumberStyle.from_texts(columns[at]) for at in numeric if at not in sparse}
    if not readings:
        raise LogError("it has no column of numbers to repair, other than its time")
    return Layout(
        dialect=sample.dialect,
        width=sample.width,
        first_line=sample.first_line,
        names_line=names_row.line if names_row else None,
        heading_lines=frozenset(row.line for row in sample.headings),
        names=names,
        time=time,
        rate=rate,
        readings=readings,
        sparse=sparse,
    )
