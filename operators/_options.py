"""Checks on the keywords of public functions, classes and nodes."""

import difflib
import functools
import inspect
from collections.abc import Callable, Collection, Iterable
from numbers import Integral
from typing import Any, ParamSpec, TypeVar

from ._errors import ParameterError
from ._events import Gap

DEFAULT_SENSITIVITY = 0.5

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")


class UnknownKeywordError(ParameterError, TypeError):
    """Also a `TypeError`, which is what Python itself would raise."""


def check_keywords(function_name: str, given: Iterable[str], known: Collection[str]) -> None:
    for keyword in given:
        if keyword not in known:
            similar = difflib.get_close_matches(keyword, known, n=1)
            hint = f"did you mean {similar[0]}?" if similar else f"it takes {', '.join(known)}"
            raise UnknownKeywordError(f"{function_name} has no option {keyword!r}; {hint}")


def checked_keywords(function: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    """Makes a function, or a class's `__init__`, say what a misspelt keyword probably meant."""
    name = function.__qualname__.removesuffix(".__init__")
    known = [keyword for keyword in inspect.signature(function).parameters if keyword != "self"]

    @functools.wraps(function)
    def checked(*arguments: _Parameters.args, **keywords: _Parameters.kwargs) -> _Result:
        check_keywords(name, keywords, known)
        return function(*arguments, **keywords)

    return checked


def listed_gaps(gaps: Iterable[Any] | None) -> list[Gap]:
    """The `gaps` keyword, whose items are gaps or (start_frame, stop_frame) pairs."""
    if gaps is not None and not isinstance(gaps, Iterable):
        raise ParameterError(f"gaps must be a list of gaps, not {gaps!r}")
    return [] if gaps is None else [_as_gap(item) for item in gaps]


def _as_gap(item: Any) -> Gap:
    if isinstance(item, Gap):
        return item
    ends = list(item) if isinstance(item, Iterable) else []
    if len(ends) != 2 or not all(isinstance(end, Integral) for end in ends):
        raise ParameterError(
            f"a gap must be a Gap or two whole numbers (start_frame, stop_frame), not {item!r}"
        )
    return Gap(int(ends[0]), int(ends[1]))
