"""What the names in a table's header, or the keys of a JSON object, say about their values."""

import re
from typing import NamedTuple

from .times import UNITS, Unit

_ROLES = {
    word: role
    for role, words in {
        "start": "start begin from onset t0 tmin xmin",
        "stop": "stop end to offset t1 tmax xmax",
        "length": "length len duration dur",
        "channels": "channel channels ch",
        "label": "label name text cause",
        "format": "format",
    }.items()
    for word in words.split()
}
_MOMENT_WORDS = {"time", "position", "pos"}
_FILLER_WORDS = {"gap", "dropout", "silence", "in", "of", "at", "index", "idx", *_MOMENT_WORDS}


class Column(NamedTuple):
    position: int
    unit: Unit | None


class Columns(NamedTuple):
    start: Column
    end: Column
    end_is_length: bool
    others: dict[str, int]  # the positions of "label", "channels" and "format"


def _words(name: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def role_of(name: str) -> str | None:
    """A bare "time" has the role "moment": it is the start only beside a length."""
    words = _words(name)
    telling = words - _FILLER_WORDS - UNITS.keys()
    if not telling:
        return "moment" if words & _MOMENT_WORDS else None
    return _ROLES.get(telling.pop()) if len(telling) == 1 else None


def find_columns(names: list[str]) -> Columns | None:
    """None unless the names give a start, and an end or a length."""
    found: dict[str, Column] = {}
    for position, name in enumerate(names):
        unit = next((UNITS[word] for word in sorted(_words(name)) if word in UNITS), None)
        role = role_of(name)
        if role and (role not in found or unit == "frames"):  # frames are exact
            found[role] = Column(position, unit)
    start = found.get("start") or (None if "stop" in found else found.get("moment"))
    end = found.get("stop") or found.get("length")
    if start is None or end is None:
        return None
    end_is_length = "stop" not in found
    # "start,duration_ms" says nothing of the start's unit, but "start,end (ms)" does.
    start_unit = start.unit or (None if end_is_length else end.unit)
    return Columns(
        Column(start.position, start_unit),
        Column(end.position, end.unit or start.unit),
        end_is_length,
        {role: found[role].position for role in ("label", "channels", "format") if role in found},
    )


def join_qualifiers(words: list[str]) -> list[str]:
    """In a header split at its spaces, "Start", "Time" and "(s)" are one name."""
    names: list[str] = []
    for word in words:
        is_qualifier = word.lower() == "time" or (word[:1] in "([" and _words(word) <= UNITS.keys())
        if is_qualifier and names and role_of(names[-1]) in ("start", "stop", "length", "moment"):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names
