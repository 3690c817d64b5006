"""Repairs a pandas table. pandas itself is loaded by whoever has one."""

from collections.abc import Callable, Hashable
from itertools import chain, compress, islice
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from burstmend._api import repair
from burstmend.operators._engine.settings import check_number
from burstmend.operators._errors import ParameterError
from burstmend.operators._events import Repair
from burstmend.operators._models.contract import Quality
from burstmend.operators._options import checked_keywords
from burstmend.operators._samples import Floats, Mask

from .clocks import MONTH_S
from .grid import Timed, TimeError, grid_for
from .records import LogError

if TYPE_CHECKING:
    import pandas as pd

_Table = TypeVar("_Table", "pd.DataFrame", "pd.Series")
_SURVEYED_ROWS = 10_000
_UNITS_S = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


class _Times(NamedTuple):
    """An index as numbers, and the way back."""

    ticks: NDArray[Any]
    tick_s: float | None  # None if the index holds plain numbers
    to_index: Callable[[NDArray[Any]], "pd.Index"]


def _date_times(index: "pd.DatetimeIndex") -> _Times:
    import pandas as pd

    local = index.tz_localize(None)
    if index.tz is not None and index.is_normalized:  # days differ in length where clocks are changed
        days = _date_times(local)
        return days._replace(to_index=lambda ticks: days.to_index(ticks).tz_localize(index.tz))
    if index.is_normalized and ((is_end := local.is_month_end.all()) or local.is_month_start.all()):

        def to_months(ticks: NDArray[Any]) -> "pd.Index":
            months = pd.PeriodIndex.from_ordinals(ticks, freq="M")
            return months.to_timestamp(how="end" if is_end else "start").normalize().as_unit(index.unit)

        return _Times(local.to_period("M").asi8, MONTH_S, to_months)
    return _Times(index.asi8, _UNITS_S[index.unit], lambda ticks: pd.DatetimeIndex(ticks, dtype=index.dtype))


def _times_of(index: "pd.Index") -> _Times:
    import pandas as pd

    if not isinstance(index, pd.MultiIndex) and index.hasnans:
        raise ParameterError(f"row {int(np.argmax(index.isna()))} has no time")
    if isinstance(index, pd.DatetimeIndex):
        return _date_times(index)
    if isinstance(index, pd.TimedeltaIndex):
        return _Times(index.asi8, _UNITS_S[index.unit], lambda ticks: pd.Index(ticks.astype(index.dtype)))
    if isinstance(index, pd.PeriodIndex):
        period_s = ((index[0] + 1).start_time - index[0].start_time).total_seconds() / index.freq.n
        return _Times(
            index.asi8, period_s, lambda ticks: pd.PeriodIndex.from_ordinals(ticks, freq=index.freq)
        )
    if index.dtype.kind in "iuf":
        ticks = index.to_numpy(float if index.dtype.kind == "f" else np.int64)
        return _Times(ticks, None, lambda ticks: pd.Index(ticks).astype(index.dtype))
    raise ParameterError(
        f"the index must be the time, as numbers, dates or durations, not {index.dtype} values like "
        f"{index[0]!r}; use set_index, and pandas.to_datetime for text"
    )


def _place(
    index: "pd.Index", ticks: NDArray[Any], values: Floats, step_ticks: float | None
) -> tuple[float, NDArray[np.intp], Mask]:
    """The step, each row's frame, and whether that frame is its own."""
    steps = np.diff(ticks)
    if len(backward := np.flatnonzero(steps < 0)):
        raise TimeError("the time runs backward; sort_index puts rows in order", int(backward[0]) + 1)
    is_same = (values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1]))
    is_copy = [False, *((steps == 0) & is_same.all(axis=1)).tolist()]
    rows = map(Timed, range(len(ticks)), ticks.tolist(), is_copy)
    head = list(islice(rows, _SURVEYED_ROWS))
    grid = grid_for([head], step_ticks)
    frames = np.arange(len(ticks))
    is_own = np.ones(len(ticks), bool)
    has_calendar = index.dtype.kind == "M" and index.freq is not None  # such as working days
    if has_calendar or np.all(np.abs(steps / grid.step_ticks - 1) < 0.1):
        return grid.step_ticks, frames, is_own
    for row in grid.place(chain(head, rows)):
        if row.is_after_long_jump:
            raise TimeError("the time jumps by over a million rows; split the table there", row.number)
        assert row.frame is not None
        frames[row.number] = row.frame
        is_own[row.number] = not row.is_extra
    return grid.step_ticks, frames, is_own


def _ticks_between(ticks: NDArray[Any], frames: NDArray[np.intp], lost: NDArray[np.intp]) -> NDArray[Any]:
    after = np.searchsorted(frames, lost)
    share = (lost - frames[after - 1]) / (frames[after] - frames[after - 1])
    offsets = share * (ticks[after] - ticks[after - 1])
    return ticks[after - 1] + (offsets if ticks.dtype.kind == "f" else np.rint(offsets).astype(ticks.dtype))


def _filled_column(column: "pd.Series", rows: NDArray[np.intp], values: Floats, is_filled: Mask) -> Any:
    """`rows` are the column's own, with the row before standing in for a lost one, and -1 for none."""
    filled = column.array.take(rows, allow_fill=True)
    dtype = np.dtype(getattr(column.dtype, "numpy_dtype", column.dtype))
    values = values[is_filled]
    if dtype.kind in "iu":
        # One less than a power of two may round up as a float, and would then wrap around.
        values = np.clip(np.rint(values), np.iinfo(dtype).min, np.nextafter(np.iinfo(dtype).max + 1.0, 0))
    filled[is_filled] = values.astype(dtype)
    return filled


def _carried_column(column: "pd.Series", rows: NDArray[np.intp], is_new: Mask) -> Any:
    """A lost row keeps what is the same on both its sides; otherwise the cell is missing."""
    goes_on = column.eq(column.shift(-1)).fillna(False).to_numpy(bool)
    return column.array.take(np.where(is_new & ~goes_on[rows], -1, rows), allow_fill=True)


@checked_keywords
def repair_table(
    table: _Table,
    *,
    rate: float | None = None,
    mark_column: Hashable | None = None,
    max_gap_ms: float | None = None,
    quality: Quality = "normal",
    on_repair: Callable[[Repair], object] | None = None,
) -> _Table:
    """Put back the lost cells and rows of a pandas table whose index is the time.

    NaN, NA, infinity and jumps in the index are gaps. All else stays as it is, doubled rows too.

    Parameters
    ----------
    table : pandas.DataFrame or pandas.Series
        Its index holds dates, durations, periods or seconds, in order and about evenly spaced. Columns of
        integers and floats are repaired. In a row that is put back, another column keeps a value that is the
        same on both sides of the gap, and is otherwise missing.
    rate : float, optional
        Rows a second. By default it is measured from the index.
    mark_column : hashable, optional
        The name of a new column, which counts the cells that were filled in each row.
    max_gap_ms : float, optional
        Longer gaps are left. By default 2 s or 2000 rows, whichever is longer.
    quality : {"fast", "normal", "best"}
        The effort spent on each gap.
    on_repair : callable, optional
        Gets a `Repair` for each gap. Frames count evenly spaced rows, and channels the numeric columns.

    Returns
    -------
    pandas.DataFrame or pandas.Series
        A new table of the same kind, or a DataFrame if `mark_column` is given.

    Raises
    ------
    ParameterError
        If the index is no time, runs backward or is too irregular.

    Examples
    --------
    >>> import pandas as pd
    >>> repair_table(pd.Series([10.0, 11, None, 13, 15, 16], index=[0, 1, 2, 3, 5, 6])).round(1).to_dict()
    {0: 10.0, 1: 11.0, 2: 12.0, 3: 13.0, 4: 14.0, 5: 15.0, 6: 16.0}
    """
    if not hasattr(table, "iloc"):
        raise ParameterError(f"repair_table needs a pandas DataFrame or Series, not {type(table).__name__}")
    if rate is not None:
        check_number("the rate", rate, positive=True)
    frame = table.to_frame() if table.ndim == 1 else table
    if mark_column is not None and mark_column in frame.columns:
        raise ParameterError(f"the table has a column {mark_column!r} already")
    try:
        repaired, counts = _repair_frame(
            frame, rate, max_gap_ms=max_gap_ms, quality=quality, on_repair=on_repair
        )
    except TimeError as error:
        raise ParameterError(f"row {error.row} ({frame.index[error.row]}): {error}") from error
    except LogError as error:
        raise ParameterError(f"cannot repair the table: {error}") from error
    if mark_column is not None:
        repaired[mark_column] = counts
    elif table.ndim == 1:
        return repaired.iloc[:, 0].rename(table.name)
    return repaired


def _repair_frame(
    frame: "pd.DataFrame", rate: float | None, **options: Any
) -> tuple["pd.DataFrame", NDArray[Any]]:
    """The repaired table, and the number of cells filled in each of its rows."""
    import pandas as pd

    if len(frame) < 2:
        return frame.copy(), np.zeros(len(frame), int)
    numeric = [at for at, dtype in enumerate(frame.dtypes) if dtype.kind in "iuf"]
    values = frame.iloc[:, numeric].to_numpy(float, na_value=np.nan)
    has_readings = np.isfinite(values).any(axis=0)
    numeric = list(compress(numeric, has_readings))
    values = values[:, has_readings]
    if not numeric:
        raise LogError("it has no column of integers or floats; pandas.to_numeric converts text")
    times = _times_of(frame.index)
    given_step = 1 / (rate * times.tick_s) if rate and times.tick_s else None
    step_ticks, frames, is_own = _place(frame.index, times.ticks, values, given_step)

    stream = np.full((frames[-1] + 1, len(numeric)), np.nan)
    stream[frames[is_own]] = values[is_own]
    stream = repair(stream, rate or 1 / (step_ticks * (times.tick_s or 1)), axis=0, **options)

    is_put_back = np.isfinite(stream).any(axis=1)
    is_put_back[frames] = False
    lost = np.flatnonzero(is_put_back)
    order = np.argsort(np.concatenate([frames, lost]), kind="stable")
    is_new = order >= len(frame)
    rows = np.maximum.accumulate(np.where(is_new, 0, order))
    fills = stream[np.concatenate([frames, lost])[order]]
    is_needed = is_new[:, None] | ~np.isfinite(values[rows])
    is_filled = is_needed & np.isfinite(fills)

    columns = {}
    for at in range(frame.shape[1]):
        if at in numeric:
            channel = numeric.index(at)
            own_rows = np.where(is_new & ~is_filled[:, channel], -1, rows)
            columns[at] = _filled_column(
                frame.iloc[:, at], own_rows, fills[:, channel], is_filled[:, channel]
            )
        else:
            columns[at] = _carried_column(frame.iloc[:, at], rows, is_new)
    index = frame.index
    if len(lost):
        added = times.to_index(_ticks_between(times.ticks, frames, lost))
        index = index.append(added).take(order).rename(index.name)
    repaired = pd.DataFrame(columns).set_axis(index).set_axis(frame.columns, axis=1)
    repaired.attrs = dict(frame.attrs)
    return repaired, is_filled.sum(axis=1)
