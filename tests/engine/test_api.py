import numpy as np
import pytest
from support import chord, mask_of, pcm16, sdr_db, split

import burstmend

RATE = 16000
X = chord(RATE, RATE, 2)


@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", ">i2", "i4", "i8", "f2", "f4", "f8"])
def test_shape_and_type_are_kept(dtype):
    kind = np.dtype(dtype).kind
    full_scale = 1 if kind == "f" else 2.0 ** (8 * np.dtype(dtype).itemsize - 1)
    offset = full_scale * (kind == "u")
    x, lost = (X[:, 0] * full_scale + offset).astype(dtype), mask_of(RATE, (8000, 8040))
    y = burstmend.repair(np.where(lost, 0, x).astype(dtype), RATE, missing=lost)
    assert (y.shape, y.dtype) == (x.shape, x.dtype)
    assert np.array_equal(y[~lost], x[~lost])
    assert sdr_db(x[lost] - offset, y[lost] - offset) > 15


def test_nan_infinity_and_masked_arrays_mark_losses():
    x, repairs = np.ma.masked_array(X.copy(), False), []
    x[3000:3010, 0], x[6000:6005], x[9000:9020, 1] = np.nan, -np.inf, np.ma.masked
    y = burstmend.repair(x, RATE, on_repair=repairs.append)
    assert sdr_db(X, y) > 50
    assert [(r.start_frame, r.stop_frame, r.channels, r.cause, r.model, r.outcome) for r in repairs] == [
        (3000, 3010, (0,), "nan", "adaptive", "repaired"),
        (6000, 6005, (0, 1), "nan", "adaptive", "repaired"),
        (9000, 9020, (1,), "marked", "adaptive", "repaired"),
    ]


def test_zeros_are_losses_only_when_asked():
    x = pcm16(X) * ~mask_of(RATE, (8000, 8100))[:, None]
    assert np.array_equal(burstmend.repair(x, RATE), x)
    assert sdr_db(pcm16(X)[8000:8100], burstmend.repair(x, RATE, detect=True)[8000:8100]) > 20


@pytest.mark.parametrize("x", [np.empty(0), np.empty((0, 2), "i2"), np.ones(1), np.ones((3, 2))])
def test_empty_and_tiny_inputs_pass_through(x):
    y = burstmend.repair(x, RATE, detect=True)
    assert np.array_equal(x, y) and y.dtype == x.dtype


def test_nothing_but_losses_becomes_silence():
    assert not burstmend.repair(np.full(50, np.nan), RATE).any()


def test_an_overlong_gap_is_left_while_the_other_channel_is_still_repaired():
    x, repairs = X.copy(), []
    x[2000:12000, 0] = x[7000:7030, 1] = np.nan
    y = burstmend.repair(x, RATE, max_gap_ms=100, on_repair=repairs.append)
    assert np.isnan(y[2000:12000, 0]).all()
    assert sdr_db(X[7000:7030, 1], y[7000:7030, 1]) > 20
    assert [(r.start_frame, r.stop_frame, r.outcome) for r in repairs] == [
        (7000, 7030, "repaired"),
        (2000, 12000, "left"),
    ]


@pytest.mark.parametrize(
    ("x", "options", "words"),
    [
        (X, {"layout": "derivative", "ratio": 1.2}, "1.2"),
        (X, {"layout": "derivative"}, "needs a ratio"),
        (X[:, 0], {"layout": "derivative", "ratio": 0.7}, "even number of channels, not 1"),
        (X, {"ratio": 0.7}, "derivative layout"),
        (X, {"band_hz": 8000}, "below half the rate"),
        (X, {"quality": "ultra"}, "'ultra'"),
        (X, {"max_gap_ms": float("nan")}, "max_gap_ms"),
        (X, {"missing": np.zeros(5, bool)}, r"not \(5,\)"),
        (X, {"missing": np.arange(RATE)}, "boolean mask"),
        (X.T, {}, r"not \(2, 16000\)"),
        (X.astype(complex), {}, "complex"),
    ],
)
def test_bad_input_is_named(x, options, words):
    with pytest.raises(burstmend.ParameterError, match=words):
        burstmend.repair(x, RATE, **options)


@pytest.mark.parametrize("latency_ms", [0, 0.3, 10, 45])
def test_the_delay_is_fixed_and_as_stated(latency_ms, rng):
    concealer, frames_in, frames_out = burstmend.Concealer(RATE, 2, latency_ms=latency_ms), 0, 0
    assert concealer.latency_frames == int(latency_ms * 16) and concealer.latency_ms <= latency_ms
    for block in split(X, [160, 7, 401]):
        frames_in += len(block)
        frames_out += len(concealer.process(block, missing=rng.random() < 0.2))
        assert frames_out == max(frames_in - concealer.latency_frames, 0)
    assert frames_out + len(concealer.flush()) == len(X)


@pytest.mark.parametrize("options", [{}, {"band_hz": 4000}])
def test_with_no_latency_not_even_the_rest_of_the_block_is_used(options):
    lost, changed = mask_of(RATE, (8000, 8003)), X.copy()
    changed[8003:] *= -1
    first, second = (burstmend.Concealer(RATE, 2, **options).process(x, lost) for x in (X, changed))
    assert np.array_equal(first[:8003], second[:8003])


def test_events_counters_and_reset():
    gaps, repairs = [], []
    concealer = burstmend.Concealer(RATE, 2, latency_ms=40, on_gap=gaps.append, on_repair=repairs.append)
    buffer, runs = np.empty((320, 2)), []
    for _ in range(2):
        out = []
        for number, block in enumerate(split(X, [320])):
            buffer[:] = block
            out.append(concealer.process(buffer, missing=number == 20))
            if number == 20:
                assert gaps[-1] == burstmend.Gap(6400, 6720) and len(repairs) == len(runs)
        runs.append(np.concatenate([*out, concealer.flush()]))
        assert concealer.counters == burstmend.Counters(RATE, RATE, gaps=1, gap_frames=320)
        with pytest.raises(burstmend.ParameterError, match="reset"):
            concealer.process(buffer)
        concealer.reset()
    assert np.array_equal(*runs) and sdr_db(X, runs[0]) > 25


def test_the_type_may_change_only_while_nothing_is_held():
    concealer = burstmend.Concealer(RATE, 2)
    concealer.process(pcm16(X[:8000]))
    filled = concealer.process(np.zeros((64, 2), "f4"), missing=True)
    assert filled.dtype == "f4" and sdr_db(X[8000:8064], filled) > 10
    delayed = burstmend.Concealer(RATE, 2, latency_ms=5)
    delayed.process(pcm16(X))
    with pytest.raises(burstmend.ParameterError, match="float64 cannot follow blocks of int16"):
        delayed.process(X)


def test_nothing_is_blended_after_a_gap_that_was_left():
    x, repairs = X.copy(), []
    x[2000:6000, 0] = x[5990:6010, 1] = np.nan
    concealer = burstmend.Concealer(RATE, 2, latency_ms=4, max_gap_ms=3, on_repair=repairs.append)
    y = np.concatenate([*map(concealer.process, split(x, [16])), concealer.flush()])
    assert np.array_equal(y[:, 0], x[:, 0], equal_nan=True)
    assert [repair.outcome for repair in repairs] == ["left", "repaired"]
