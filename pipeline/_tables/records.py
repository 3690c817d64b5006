"""A log's lines, cut into cells that join again to the very same bytes.

The csv module cannot do that: it drops quotes, spaces and line ends, and refuses some stray bytes.
"""

import codecs
import io
import re
import unicodedata
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import BinaryIO, NamedTuple

SPACES = " "  # as a separator: any run of them
NO_SEPARATOR = "\x1f"  # for a log of one column
_LONGEST_LINE_CHARACTERS = 1 << 20
_MOST_LINES_IN_A_CELL = 100
_QUOTED = r'\ufeff? *"(?:[^"]|"")*+'
_CELL_PARTS = re.compile(r'([\s\ufeff]*"?\s*)(.*?)(\s*"?\s*)', re.DOTALL)


class LogError(Exception):
    """A fault in a log or a table. The caller adds the file's name."""


class Record(NamedTuple):
    line: int  # counted from 1
    cells: list[str]  # as typed, with their quotes and spaces
    ending: str


def bare(cell: str) -> str:
    """What a cell says, in plain digits and signs."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").lstrip("\ufeff")
    return cell.strip(' \t"\0\x1a')


def encoding_of(head: bytes) -> str:
    """A codec that keeps the byte-order mark. Code pages pass as UTF-8, since they agree on digits."""
    if head.startswith(codecs.BOM_UTF16_LE) or head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    if head.startswith(codecs.BOM_UTF16_BE) or head[::2].count(0) > len(head) // 4:
        return "utf-16-be"
    return "utf-8"


@dataclass(frozen=True)
class Dialect:
    encoding: str
    separator: str

    def records(self, file: BinaryIO) -> Generator[Record, None, None]:
        """From the file's start."""
        file.seek(0)
        text = io.TextIOWrapper(file, self.encoding, self._errors, newline="")
        try:
            yield from self._records(text)
        except UnicodeDecodeError as error:
            raise LogError(f"it is not valid {self.encoding} text") from error
        finally:
            if not file.closed:
                text.detach()

    def encode(self, cells: list[str], ending: str) -> bytes:
        joint = "" if self.separator == SPACES else self.separator
        return (joint.join(cells) + ending).encode(self.encoding, self._errors)

    def cell_like(self, model: str, content: str) -> str:
        """`content` with the spaces and quotes of another cell."""
        parts = _CELL_PARTS.fullmatch(model.lstrip("\ufeff"))
        assert parts is not None
        before = parts[1]
        after = parts[3]
        if '"' in content or (self.separator in content and '"' not in before):
            content = '"' + content.replace('"', '""') + '"'
            before = before.replace('"', "")
            after = after.replace('"', "")
        return before + content + after

    @property
    def _errors(self) -> str:
        return "surrogateescape" if self.encoding == "utf-8" else "surrogatepass"

    @cached_property
    def _cell(self) -> re.Pattern[str]:
        """Matches a cell. The group `open` matches if its closing quote is yet to come."""
        if self.separator == SPACES:
            return re.compile(rf'{_QUOTED}(?:"|(?P<open>\Z))|\s*\S+(?:\s+\Z)?|\s+\Z')
        rest = f"[^{re.escape(self.separator)}]*"
        return re.compile(rf'{_QUOTED}(?:"{rest}|(?P<open>\Z))|{rest}')

    def _split(self, line: str) -> tuple[list[str], bool]:
        """The cells, and whether the last one's quote is still open."""
        if '"' not in line and self.separator != SPACES:
            return line.split(self.separator), False
        cells = []
        position = 0
        while match := self._cell.match(line, position):
            cells.append(match[0])
            if match.end() == len(line):
                return cells, match["open"] is not None
            position = match.end() + (self.separator != SPACES)
        return [line], False

    def _records(self, text: io.TextIOWrapper) -> Iterator[Record]:
        first_line = 1
        held = ""
        for number, line in enumerate(iter(lambda: text.readline(_LONGEST_LINE_CHARACTERS), ""), 1):
            if len(line) == _LONGEST_LINE_CHARACTERS:
                raise LogError(f"line {number} is too long for a log")
            held += line
            content = held.rstrip("\r\n")
            cells, is_open = self._split(content)
            if not is_open:
                yield Record(first_line, cells, held[len(content) :])
                first_line = number + 1
                held = ""
            elif number - first_line >= _MOST_LINES_IN_A_CELL:
                break
        if held:
            raise LogError(f"line {first_line}: a quote is opened and never closed")
