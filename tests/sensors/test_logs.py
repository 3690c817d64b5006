import tracemalloc
from datetime import datetime, timedelta

import numpy as np
import pytest

from burstmend import BurstmendWarning, FileError, ParameterError
from burstmend._cli import cli
from burstmend._tables import log_writer, open_log


def stream_of(path, **options):
    with open_log(path, **options) as reader:
        return np.concatenate(list(reader.blocks(7))), reader.info.rate


def bridged(x):
    """Straight lines, so that these tests know each fill whatever the model does."""
    frames = np.arange(len(x))
    return np.stack([np.interp(frames, frames[np.isfinite(c)], c[np.isfinite(c)]) for c in x.T], axis=1)


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "in.csv").write_bytes(text.encode(encoding))
        return tmp_path / "in.csv"

    return save


@pytest.fixture
def mended(saved, tmp_path):
    def mend(text, encoding="utf-8", mark_column=None, fill=bridged, **options):
        out = tmp_path / "out.csv"
        with (
            open_log(saved(text, encoding), **options) as reader,
            log_writer(reader, out, mark_column=mark_column, overwrite=True) as write,
        ):
            for block in np.array_split(fill(np.concatenate(list(reader.blocks(3)))), 3):
                write(block)
        return out.read_bytes().decode(encoding)

    return mend


def without(lines, *numbers):
    return [line for number, line in enumerate(lines) if number not in numbers]


@pytest.mark.parametrize(
    ("heading", "row", "encoding"),
    [
        ("t,v,place\n", "{0}.0,{0}.50,Zürich\n", "utf-8"),
        ("\ufefft,v\r\n", "{0},{0}.5\r\n", "utf-8"),
        ("\ufefft\tv\r\n", "{0}\t{0}.5\r\n", "utf-16-le"),
        ("Zeit;°C;Ort\r", "{0},0;{0},25;Köln\r", "cp1252"),
        ("", "{0},{0}\n", "utf-8"),
        ("Boiler 7\n\n# made 2024-01-01\nRate,1\ntime,v,w\ns,m,m\n", "{0},{0}.5,7\n", "utf-8"),
        ("sep=;\nv;time;\n", "{0}.5;{0};\n", "utf-8"),
        ('"t","v","note"\n', '"{0}","{0},5","a ""b"",\nc"\n', "utf-8"),
        ("t, v\n", "{0}, {0}.5\n", "utf-8"),
        ("t   v\n", "{0}   {0}.5\n", "utf-8"),
        ("t|v\n", "{0}|1.{0}e+03\n", "utf-8"),
    ],
)
def test_lost_rows_come_back_as_their_neighbours_are_typed(mended, heading, row, encoding):
    rows = [row.format(number) for number in range(10, 30)]
    assert mended(heading + "".join(without(rows, 5, 6, 12)), encoding) == heading + "".join(rows)


@pytest.mark.parametrize(
    ("form", "step"),
    [
        ("%Y-%m-%dT%H:%M:%S.%fZ", timedelta(milliseconds=2.5)),
        ("%Y-%m-%d %H:%M:%S-03:30", timedelta(hours=1)),
        ("%d/%m/%Y %H:%M", timedelta(minutes=10)),
        ("%m/%d/%y %I:%M:%S %p", timedelta(minutes=10)),
        ("%d.%m.%Y;%H:%M:%S", timedelta(seconds=1)),
        ("%d %b %Y", timedelta(days=1)),
        ("%B %d, %Y", timedelta(days=7)),
        ("%H:%M:%S", timedelta(seconds=5)),
    ],
)
def test_times_are_put_back_across_midnight(mended, saved, form, step):
    midnight = datetime(2024, 3, 2)
    rows = [f"{midnight + (number - 6) * step:{form}};{number}\n" for number in range(20)]
    text = "".join(without(rows, 5, 6, 7))
    assert mended(text) == "".join(rows)
    assert stream_of(saved(text))[1] == pytest.approx(1 / step.total_seconds())


@pytest.mark.parametrize(
    "times",
    [
        ["2023-12-31", "2024-01-31", "2024-02-29", "2024-03-31", "2024-04-30"],
        ["2023-11", "2023-12", "2024-01", "2024-02", "2024-03"],
        ["12/30/2023 9:00", "12/31/2023 9:00", "1/1/2024 9:00", "1/2/2024 9:00", "1/3/2024 9:00"],
        ["25:00:00", "25:00:01", "25:00:02", "25:00:03", "25:00:04"],
        ["0:00:00.50", "0:00:01", "0:00:01.50", "0:00:02", "0:00:02.50"],
        [str(1_700_000_000_000_000_001 + 1000 * number) for number in range(5)],
    ],
)
def test_odd_clocks(mended, times):
    rows = [f"{time},{number}\n" for number, time in enumerate(times)]
    assert mended("".join(without(rows, 2))) == "".join(rows)


@pytest.mark.parametrize(
    ("heading", "first", "rate"),
    [("time", 0, 0.1), ("timeMs", 0, 100), ("t (min)", 0, 1 / 600), ("stamp", 1_700_000_000_000, 100)],
)
def test_the_unit_of_time_comes_from_the_heading_or_the_epoch(saved, heading, first, rate):
    text = f"{heading},v\n" + "".join(f"{first + 10 * number},1\n" for number in range(9))
    assert stream_of(saved(text))[1] == pytest.approx(rate)


def test_lost_cells_are_filled_and_marked_and_other_lines_stay(mended):
    text = "t,v,w,state\n0,0.0,5,a\n1,,5,a\n2,2.0,#N/A,a\n2,2.0,#N/A,a\n\n# hm\n"
    text += "4,4.0,+5,b\n,5.0,5,b\n6,NaN\n7,7.0,5,b"
    assert mended(text, mark_column="filled") == (
        "t,v,w,state,filled\n0,0.0,5,a,0\n1,1.0,5,a,1\n2,2.0,5,a,1\n2,2.0,5,a,1\n\n# hm\n3,3.0,5,,2\n"
        "4,4.0,+5,b,0\n5,5.0,5,b,1\n6,6.0,5,,2\n7,7.0,5,b,0"
    )


def test_what_is_left_unrepaired_comes_out_as_typed(mended):
    text = "t,v\n0,1\n1,n/a\n2,3\n3,3\n9,4\n10,4\n"
    assert mended(text, fill=lambda x: x) == text


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["998", "999", "1,000", "1,001"], [998, 999, 1000, 1001]),
        (["1,998", "1,999", "2", "2,001"], [1.998, 1.999, 2, 2.001]),
        (["1.234,5", "1 234,6", "−1,5", "１"], [1234.5, 1234.6, -1.5, 1]),
    ],
)
def test_separators_in_numbers_are_read_from_the_whole_column(saved, cells, values):
    text = "".join(f"{number};{cell}\n" for number, cell in enumerate(cells))
    assert stream_of(saved(text))[0][:, 0].tolist() == values


def test_a_rate_stands_in_for_the_time_column(mended):
    assert mended("v\n1\n\n3\nNaN\n5\n\n", rate=10) == "v\n1\n2\n3\n4\n5\n\n"
    assert mended("a,b\n1,4\n,\n3,2\n,\n", rate=10) == "a,b\n1,4\n2,3\n3,2\n,\n"
    assert mended("T,v\n20,1\n21,\n22,3\n29,3\n", rate=10) == "T,v\n20,1\n21,2\n22,3\n29,3\n"
    assert mended("t,v\n5,1\n5,\n2,3\n", rate=10, time_column="none") == "t,v\n5,1\n5,2\n2,3\n"


@pytest.mark.parametrize("name", ["Tick", "2"])
def test_the_time_column_can_be_named(mended, name):
    assert mended("n,tick\n0,0\n1,1\n2,2\n4,4\n", time_column=name).endswith("2,2\n3,3\n4,4\n")


@pytest.mark.parametrize("clock", ["jitter", "drift", "rounded", "late"])
def test_an_imperfect_clock_loses_just_the_rows_that_were_lost(saved, clock):
    rng = np.random.default_rng(1)
    steps = np.arange(3000.0)
    times = {
        "jitter": steps + rng.uniform(-0.3, 0.3, len(steps)),
        "drift": np.cumsum(rng.normal(1, 0.08, len(steps))),
        "rounded": np.round(2.5 * steps),
        "late": steps + 0.9 * (steps % 37 == 5),
    }[clock]
    kept = steps % 200 < 197 - steps // 1000
    kept[-10:] = True
    x, _ = stream_of(saved("t,v\n" + "".join(f"{time:.4f},{time:.1f}\n" for time in times[kept])))
    assert np.array_equal(np.isfinite(x[:, 0]), kept)


@pytest.mark.parametrize("tick_steps", [1.5625, 4, 10])
def test_rows_may_share_the_ticks_of_a_slow_clock(saved, tick_steps):
    steps = np.arange(3, 2003)
    kept = steps % 700 < 660
    rows = [f"{step // tick_steps * tick_steps / 100:.4f},{step // 2}\n" for step in steps[kept]]
    x, rate = stream_of(saved("t,v\n" + "".join(rows)))
    assert rate == pytest.approx(100, rel=0.01)
    assert np.array_equal(np.isfinite(x[:, 0]), kept)


def test_a_clock_that_skips_a_tick_has_lost_no_row(saved):
    ticks = np.arange(1000) // 1.6 + np.arange(1000) // 75
    assert (
        len(stream_of(saved("t,v\n" + "".join(f"{tick},{row}\n" for row, tick in enumerate(ticks))))[0])
        == 1000
    )


def test_a_rate_finds_losses_that_the_times_alone_cannot_show(saved):
    text = "time (ms),v\n" + "".join(f"{20 * number},1\n" for number in range(10))
    assert len(stream_of(saved(text), rate=100)[0]) == 19


def test_rows_that_mostly_follow_a_loss_still_show_the_rate(saved):
    times = np.cumsum(np.resize([1, 2, 2, 3], 40))
    assert stream_of(saved("t,v\n" + "".join(f"{time},1\n" for time in times)))[1] == 1


POISSON = "".join(f"{time:.4f},1\n" for time in np.random.default_rng(0).exponential(size=500).cumsum())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "t,v\n0,1\n1,1\n2,1\n1.5,1\n" + "".join(f"{n},1\n" for n in range(3, 30)),
            "line 5: the time runs back",
        ),
        ("t,v\n" + POISSON, r"line \d+: .*too irregular"),
        ("t,v\n0,1\n1,about 2\n2,1\n3,1\n", "line 3: 'about 2' in 'v' is no number"),
        ("t,v\n0,1\n1,2,5\n2,1\n3,1\n", "line 3 has 3 cells"),
        ("a,b\n3,1\n1,2\n2,1\n", "no time column"),
        ("time,v\n1,1\n1,2\n", "never advances"),
        ("time,note\n1,a\n2,b\n", "no column of numbers"),
        ("time,v\n", "no rows"),
        ("", "empty"),
    ],
)
def test_faults_are_named_and_leave_no_output(mended, tmp_path, text, message):
    with pytest.raises(FileError, match=message):
        mended(text)
    assert [path.name for path in tmp_path.iterdir()] == ["in.csv"]


def test_options_that_cannot_apply(mended):
    with pytest.raises(FileError, match="its columns are 't', 'v'"):
        mended("t,v\n0,1\n1,1\n", time_column="when")
    with pytest.raises(ParameterError, match="'v' already"):
        mended("t,v\n0,1\n1,1\n", mark_column="v")


def test_totals_and_sparse_columns_are_left_with_a_warning(mended):
    text = "t,v,gps\n" + "".join(f"{n},1,{n if n % 10 == 0 else ''}\n" for n in range(30)) + "Total,30,\n"
    with pytest.warns(BurstmendWarning) as caught:
        assert mended(text) == text
    assert ["'gps'" in str(caught[0].message), "line 32" in str(caught[1].message)] == [True, True]


def test_a_clock_that_is_set_late_costs_bounded_work(saved):
    text = "t,v\n0,1\n1,1\n2,1\n1700000000,1\n1700000001,1\n"
    with open_log(saved(text)) as reader, pytest.warns(BurstmendWarning, match="line 5"):
        assert sum(map(len, reader.blocks())) == 1_000_005


@pytest.mark.slow
def test_memory_does_not_grow_with_the_log(saved, tmp_path):
    def peak_bytes(rows):
        path = saved("t,v\n" + "".join(f"{number},{number % 7}\n" for number in range(rows)))
        tracemalloc.start()
        with open_log(path) as reader, log_writer(reader, tmp_path / f"{rows}.csv") as write:
            for block in reader.blocks(1000):
                write(block)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(16_000) < 1.5 * peak_bytes(4_000)


def test_the_commands_repair_a_log_and_leave_steady_readings_alone(saved, tmp_path, capsys):
    rows = [
        f"{number / 4:.2f},{np.sin(number / 5):.3f},{-1 if 30 < number < 90 else 0}" for number in range(200)
    ]
    path, out = saved("\n".join(["t,v,flag", *without(rows, 120, 121, 122)])), tmp_path / "out.csv"
    cli.main(["repair", str(path), str(out), "--mark-column", "filled"], standalone_mode=False)
    repaired = np.loadtxt(out, delimiter=",", skiprows=1)
    assert repaired[:, :3] == pytest.approx(np.loadtxt(rows, delimiter=","), abs=0.002)
    assert np.flatnonzero(repaired[:, 3]).tolist() == [120, 121, 122]
    with pytest.raises(SystemExit):
        cli.main(["detect", str(path)], standalone_mode=False)
    assert capsys.readouterr().out == "30.000000\t30.750000\tnan\n"
