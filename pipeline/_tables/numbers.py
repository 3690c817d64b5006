"""Reads a column's numbers, and writes new ones as its own are written."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

_NO_VALUE = re.compile(
    r"|[-?.*]+|[-+]?(?:nan|inf|infinity)|n/?a|nat|null|none|nil|err(?:or)?|missing|#.*|[-+]?1\.#\w+",
    re.IGNORECASE,
)
_GROUPED = {
    mark: re.compile(
        rf"[-+]?(?:[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|\d+|(?=[{mark}]\d))"
        rf"(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}
_TO_PLAIN = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}
_DIGIT = re.compile(r"\d")


def says_no_value(text: str) -> bool:
    """Empty, or one of the words that loggers and spreadsheets put for a missing reading."""
    return _NO_VALUE.fullmatch(text) is not None


def is_number(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in _GROUPED.values())


def _plain(text: str, mark: str) -> str | None:
    return text.translate(_TO_PLAIN[mark]) if _GROUPED[mark].fullmatch(text) else None


def _misfit(texts: Sequence[str], mark: str) -> tuple[int, float]:
    """How many numbers this decimal mark cannot read, and how rough it makes the rest."""
    values = np.array([float(plain) for text in texts if (plain := _plain(text, mark))])
    values = values[np.isfinite(values)]
    roughness = np.abs(np.diff(values)).sum() / (np.abs(values).sum() or 1)
    return len(texts) - len(values), round(roughness, 6)


@dataclass(frozen=True)
class NumberStyle:
    mark: str = "."
    decimals: int = 0  # the most that were seen
    digits: int = 1  # the most significant ones that were seen
    keeps_zeros: bool = True
    exponent: str = ""  # "e" or "E", if numbers are written with one

    @classmethod
    def from_texts(cls, texts: Sequence[str]) -> "NumberStyle":
        """In 1,234 the comma may be either mark. Beside 999 or 2 only one reading makes a smooth column."""
        texts = [text for text in texts if is_number(text)]
        marks = ",." if any("," in text for text in texts) else ".,"
        mark = min(marks, key=lambda mark: _misfit(texts, mark))
        parts = [Decimal(plain).as_tuple() for text in texts if (plain := _plain(text, mark))]
        decimals = {max(-int(part.exponent), 0) for part in parts}
        letters = [letter for text in texts for letter in "eE" if letter in text]
        return cls(
            mark,
            decimals=max(decimals, default=0),
            digits=max((len(part.digits) for part in parts), default=1),
            keeps_zeros=len(decimals) == 1,
            exponent=letters[0] if 2 * len(letters) > len(texts) else "",
        )

    def read(self, text: str) -> float | None:
        """NaN for a cell with no reading in it; None for digits that make no number."""
        if self.mark == ".":
            try:  # most cells need no more than this, which is several times quicker
                return float(text)
            except ValueError:
                pass
        if plain := _plain(text, self.mark):
            return float(plain)
        return None if _DIGIT.search(text) and not says_no_value(text) else math.nan

    def read_exactly(self, text: str) -> Decimal | None:
        plain = _plain(text, self.mark)
        return Decimal(plain) if plain and math.isfinite(float(plain)) else None

    def write(self, value: float | Decimal) -> str:
        if self.exponent:
            text = format(float(value), f".{self.digits - 1}{self.exponent}")
        elif self.keeps_zeros:
            text = format(value, f"z.{self.decimals}f")
        else:
            decimals = min(max(self.digits - 1 - Decimal(value).adjusted(), 1), self.decimals)
            text = format(value, f"z.{decimals}f").rstrip("0").rstrip(".")
        return text.replace(".", self.mark)
