"""Finding the columns and the rows in Audacity labels and in CSV."""

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

from burstmend._files.text import COMMENT, ListError, quote

from .times import UNITS, Time, Unit, is_time

_SEPARATORS = ("\t", ";", "|", ",", " ")
MAX_TITLE_LINES = 1000
_MAX_LINE_CHARACTERS = 100_000
_ROLES = {
    word: role
    for role, words in {
        "start": "start begin from onset t0",
        "stop": "stop end to offset t1",
        "length": "length len duration dur",
        "channels": "channel channels ch",
        "label": "label name text cause",
    }.items()
    for word in words.split()
}
_FILLER_WORDS = {"gap", "dropout", "time", "in", "of", "at", "index", "idx", "position", "pos"}
_TOTAL = re.compile("(?:grand |sub)?totals?:?|sum:?", re.IGNORECASE)
_HEADER_ADVICE = "name the columns start_s,end_s or start_frame,stop_frame"


class Row(NamedTuple):
    start: Time
    end: Time
    end_is_length: bool = False
    label: str = ""
    channels: str = ""


class _Column(NamedTuple):
    place: int
    unit: Unit | None


def _clean(cells: list[str]) -> list[str]:
    return [cell.strip().strip("\"'“”‘’").strip() for cell in cells]


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return _clean(line.split())
    if separator == "\t" or '"' not in line:  # Audacity does not quote, so a label may start with one
        return _clean(line.split(separator))
    return _clean(next(csv.reader([line], delimiter=separator, skipinitialspace=True)))


def _is_skipped(line: str) -> bool:
    """Empty, a comment, or the frequency range of the label above."""
    return not line.strip(' \t;,|"') or line.lstrip()[0] == "\\" or bool(COMMENT.match(line.lstrip()))


def _find_columns(names: list[str]) -> dict[str, _Column] | None:
    columns: dict[str, _Column] = {}
    for place, name in enumerate(names):
        words = set(re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower())) - _FILLER_WORDS
        unit = next((UNITS[word] for word in sorted(words) if word in UNITS), None)
        words -= UNITS.keys()
        role = _ROLES.get(words.pop()) if len(words) == 1 else None
        if role and (role not in columns or unit == "frames"):  # frames are exact
            columns[role] = _Column(place, unit)
    return columns if "start" in columns and ("stop" in columns or "length" in columns) else None


def _split_decimals_error(line: str, number: int) -> ListError:
    return ListError(
        f"commas seem to serve both within and between the numbers in {quote(line)}; "
        "use decimal points, or semicolons between the columns",
        number,
    )


def _records(lines: list[str], first: int, separator: str) -> Iterator[tuple[int, list[str]]]:
    """(line number, cells) from index `first` on. In CSV, a quoted cell may span lines."""
    if separator in "\t ":
        yield from ((number, _split(line, separator)) for number, line in enumerate(lines[first:], first + 1))
        return
    source = (line + "\n" for line in lines[first:])
    reader, number = csv.reader(source, delimiter=separator, skipinitialspace=True), first + 1
    try:
        for cells in reader:
            # A stray quote would swallow the rows below it.
            inner = [line for cell in cells for line in cell.split("\n")[1:]]
            if any(_leading_times(line) for line in inner):
                raise ListError("a quotation mark is not closed", number)
            yield number, _clean(cells)
            number = first + reader.line_num + 1
    except csv.Error as error:
        raise ListError("a quotation mark is not closed", number) from error


def _rows_under_header(lines: list[str], header: int, separator: str, names: list[str]) -> Iterator[Row]:
    columns = _find_columns(names) or {}
    start, end = columns["start"], columns.get("stop") or columns["length"]
    # "start,duration_ms" says nothing of the start, but "start,end (ms)" does.
    start_unit = start.unit or (end.unit if "stop" in columns else None)
    for number, cells in _records(lines, header + 1, separator):
        line = lines[number - 1]
        is_comment = _is_skipped(line) and not (start.place and is_time([*cells, *names][start.place]))
        if is_comment or cells == names or _TOTAL.fullmatch(cells[0]):
            continue
        if separator == "," and len(cells) > len(names):
            timed = cells[min(start.place, end.place) : max(start.place, end.place) + 2]
            if sum(cell.isdigit() for cell in timed) >= 2:
                raise _split_decimals_error(line, number)
        if len(cells) <= max(start.place, end.place):
            raise ListError(f"{quote(line)} has fewer columns than the header", number)
        cells += [""] * len(names)
        label, channels = (
            cells[columns[role].place] if role in columns else "" for role in ("label", "channels")
        )
        yield Row(
            Time(number, cells[start.place], start_unit),
            Time(number, cells[end.place], end.unit or start.unit),
            "stop" not in columns,
            label,
            channels,
        )


def _leading_times(line: str) -> tuple[str, list[str]] | None:
    """The separator and the cells, if the line starts with two times."""
    line = line.strip()
    for separator in _SEPARATORS:
        if separator in line:
            cells = _split(line, separator)
            if separator == "," and re.search(r"\d \d", "|".join(cells[:2])):
                continue  # "100,5 100,6" is two times, not three with a thousands space
            if len(cells) >= 2 and is_time(cells[0]) and is_time(cells[1]):
                return separator, cells
    return None


def _check_titles(lines: list[str], first_row: int, separator: str, cell_count: int) -> None:
    """A mistyped first row, or a header with a meaning of its own, must not pass for a title."""
    for number, line in enumerate(lines[:first_row], 1):
        cells = [] if _is_skipped(line) else _split(line.strip(), separator)
        if any(map(is_time, cells[: 1 if separator == " " else 2])):
            raise _not_a_row_error(line, number)
        if separator != " " and sum(map(bool, cells)) == cell_count:
            raise ListError(f"the header {quote(line)} is not understood; {_HEADER_ADVICE}", number)


def _not_a_row_error(line: str, number: int) -> ListError:
    return ListError(f"expected a start and an end in seconds, not {quote(line)}", number)


def _rows_without_header(lines: list[str], first_row: int) -> Iterator[Row]:
    for number, line in enumerate(lines[first_row:], first_row + 1):
        if _is_skipped(line):
            continue
        if (found := _leading_times(line)) is None:
            raise _not_a_row_error(line, number)
        separator, (start, end, *rest) = found
        if separator == "," and rest and rest[0].isdigit() and start.isdigit() and end.isdigit():
            raise _split_decimals_error(line, number)
        if number == first_row + 1:
            _check_titles(lines, first_row, separator, 2 + sum(map(bool, rest)))
        yield Row(Time(number, start, None), Time(number, end, None), label=separator.join(rest))


def find_rows(text: str) -> Iterator[Row]:
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        if len(line) > _MAX_LINE_CHARACTERS:
            raise ListError(f"longer than the limit of {_MAX_LINE_CHARACTERS} characters", number)
    filled = (index for index, line in enumerate(lines) if line.strip())
    for index, _ in zip(filled, range(MAX_TITLE_LINES), strict=False):
        line = lines[index]
        if _leading_times(line):
            return _rows_without_header(lines, index)
        for separator in _SEPARATORS:
            names = _split(line.lstrip("# "), separator)
            columns = _find_columns(names)
            # Split at its spaces, a title such as "from start to end of take" has such words too.
            if columns and (separator != " " or len(columns) == len(names)):
                return _rows_under_header(
                    lines, index, _row_separator(lines[index + 1 :], line, separator), names
                )
    for number, line in enumerate(lines, 1):
        if not _is_skipped(line):
            raise _not_a_row_error(line, number)
    return iter(())


def _row_separator(rows: list[str], header: str, separator: str) -> str:
    """The header's, unless that is a comment typed above rows of another kind."""
    first = next((row for row in rows if not _is_skipped(row)), "")
    found = _leading_times(first) if header.startswith("#") else None
    return found[0] if found else separator


def refuse_unknown_unit(rows: list[Row]) -> None:
    """Large whole numbers may be frames or milliseconds just as well as seconds."""
    bare = [time for row in rows for time in (row.start, row.end) if time.unit is None and time.text]
    if all(re.fullmatch(r"\d+|\d{1,3}([ ']\d{3})+", time.text) for time in bare):
        for time in bare:
            if len(time.text.lstrip("0")) >= 3:
                raise ListError(
                    f"is {quote(time.text)} in seconds or in frames? {_HEADER_ADVICE.capitalize()}", time.line
                )
