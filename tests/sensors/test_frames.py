import numpy as np
import pandas as pd
import pytest

from burstmend import ParameterError
from burstmend._tables.frames import repair_table

ROWS = 120


def wave(index):
    return pd.DataFrame({"a": np.sin(np.arange(len(index)) / 5)}, index=index)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020", periods=ROWS, freq="250ms", name="when"),
        pd.date_range("2020-03-28", periods=ROWS, freq="h", tz="Europe/Rome"),
        pd.date_range("2020-02-07", periods=ROWS, freq="D", tz="Europe/Rome"),
        pd.date_range("2020", periods=ROWS, freq="ME"),
        pd.date_range("2020", periods=ROWS, freq="QS"),
        pd.period_range("2020", periods=ROWS, freq="W"),
        pd.timedelta_range(0, periods=ROWS, freq="10s"),
        pd.RangeIndex(0, 3 * ROWS, 3),
        pd.Index(np.arange(ROWS) / 4),
    ],
    ids=lambda index: f"{index.dtype} {getattr(index, 'freqstr', '')}",
)
def test_rows_and_cells_come_back(index):
    whole = wave(index)
    holed = whole.drop(index[50:54])
    holed.iloc[20:22] = np.nan
    repaired = repair_table(holed)
    pd.testing.assert_frame_equal(repaired, whole, atol=0.01, check_freq=False)
    assert holed.isna().sum().item() == 2


def test_types_text_and_good_values_are_kept():
    whole = pd.DataFrame(
        {
            "count": np.arange(ROWS, dtype="int16"),
            "nullable": pd.array(np.arange(ROWS), "Int64"),
            "huge": np.full(ROWS, 2**60 + 1),
            "single": np.arange(ROWS, dtype="float32"),
            "site": pd.Categorical(["x"] * ROWS),
            "state": ["on"] * 51 + ["off"] * (ROWS - 51),
        }
    )
    holed = whole.drop([50, 51])
    holed.loc[9, "nullable"] = pd.NA
    repaired = repair_table(holed, mark_column="filled")
    assert repaired.pop("filled").loc[lambda counts: counts > 0].to_dict() == {9: 1, 50: 4, 51: 4}
    assert repaired.dtypes.equals(whole.dtypes)
    assert repaired.drop([50, 51]).equals(whole.drop([50, 51]))
    assert repaired.loc[50, ["count", "nullable", "site"]].tolist() == [50, 50, "x"]
    assert repaired["state"].isna().sum() == 2


def test_a_series_keeps_its_name_and_its_doubled_rows():
    series = wave(pd.RangeIndex(ROWS))["a"].iloc[[*range(30), 29, *range(32, ROWS)]]
    repaired = repair_table(series)
    assert repaired.name == "a"
    assert repaired.index.tolist() == [*range(30), 29, *range(30, ROWS)]


def test_an_overlong_gap_is_reported_and_left():
    holed, repairs = wave(pd.RangeIndex(ROWS)).drop(range(50, 60)), []
    assert repair_table(holed, max_gap_ms=5000, on_repair=repairs.append).equals(holed)
    assert [(repair.start_frame, repair.outcome) for repair in repairs] == [(50, "left")]


def test_an_index_with_a_frequency_has_lost_no_rows():
    table = wave(pd.bdate_range("2020", periods=ROWS))
    assert repair_table(table).equals(table)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (wave(pd.Index([0, 1, 3, 2])), r"row 3 \(2\): the time runs backward"),
        (wave(pd.Index(["a", "b"])), "index must be the time"),
        (wave(pd.Index([0, np.nan, 2])), "row 1 has no time"),
        (wave(pd.Index([0, 1, 2, 3, 10**9])), "jumps by over a million"),
        (pd.DataFrame({"a": ["1", "2"]}), "no column of integers or floats"),
        (np.zeros(3), "not ndarray"),
    ],
)
def test_faults_are_named(table, message):
    with pytest.raises(ParameterError, match=message):
        repair_table(table)
