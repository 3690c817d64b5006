import importlib.metadata

import numpy as np
import pytest
from support import chord, mask_of, pcm16, sdr_db, split

import burstmend
from burstmend.operators._engine.finder import GapFinder
from burstmend.operators._samples import SampleFormat

RATE = 16000
X = chord(RATE, RATE, 2)


@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", ">i2", "i4", "u4", "i8", "u8", "f2", "f4", "f8"])
def test_shape_and_type_are_kept(dtype):
    kind = np.dtype(dtype).kind
    full_scale = 1 if kind == "f" else 2.0 ** (8 * np.dtype(dtype).itemsize - 1)
    offset = full_scale * (kind == "u")
    x = (X[:, 0] * full_scale + offset).astype(dtype)
    lost = mask_of(RATE, (8000, 8040))
    y = burstmend.repair(np.where(lost, 0, x).astype(dtype), RATE, missing=lost)
    assert (y.shape, y.dtype) == (x.shape, x.dtype)
    assert np.array_equal(y[~lost], x[~lost])
    assert sdr_db(x[lost] - offset, y[lost] - offset) > 15


def test_nan_infinity_and_masked_arrays_mark_losses():
    x = np.ma.masked_array(X.copy(), False)
    x[3000:3010, 0] = np.nan
    x[6000:6005] = -np.inf
    x[9000:9020, 1] = np.ma.masked
    repairs = []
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
    x = X.copy()
    repairs = []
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
        (X, {"layout": "derivative", "method": "printed"}, "needs a ratio"),
        (X[:, 0], {"layout": "derivative", "ratio": 0.7}, "even number of channels, not 1"),
        (X, {"ratio": 0.7}, "derivative layout"),
        (X, {"band_hz": 8000}, "below half the rate"),
        (X, {"quality": "ultra"}, "'ultra'"),
        (X, {"max_gap_ms": float("nan")}, "max_gap_ms"),
        (X, {"missing": np.zeros(5, bool)}, r"not \(5,\)"),
        (X, {"missing": np.arange(RATE)}, "boolean mask"),
        (X.T, {}, r"not \(2, 16000\); it looks transposed .*axis=-1"),
        (X, {"axis": -1}, "transposed .*axis=0"),
        (X, {"axis": 2}, "axis must be"),
        (X[:, 0], {"axis": 1}, "no axis 1"),
        (X.T, {"axis": 1, "missing": np.zeros(X.shape, bool)}, r"shape \(2, 16000\) or"),
        (X.astype(str), {}, "samples must be"),
        (X.astype(complex), {"layout": "derivative", "ratio": 0.7}, "real samples"),
        (X, {"gaps": [(0.1, 0.2)]}, "whole numbers"),
        (X, {"gaps": burstmend.Gap(1, 2)}, "list of gaps"),
        (X, {"kinds": ["zeros"], "detect": False}, "detect=False"),
        (X, {"sensitivity": 2}, "from 0 to 1"),
        (X, {"purpose": "fun"}, "'fun'"),
        (X, {"max_gap": 5}, "repair has no option 'max_gap'; did you mean max_gap_ms"),
    ],
)
def test_bad_input_is_named(x, options, words):
    with pytest.raises(burstmend.ParameterError, match=words):
        burstmend.repair(x, RATE, **options)


@pytest.mark.parametrize("latency_ms", [0, 0.3, 10, 45])
def test_the_delay_is_fixed_and_as_stated(latency_ms, rng):
    concealer = burstmend.Concealer(RATE, 2, latency_ms=latency_ms)
    frames_in = frames_out = 0
    assert (concealer.rate, concealer.channels) == (RATE, 2)
    assert concealer.latency_frames == int(latency_ms * 16) and concealer.latency_ms <= latency_ms
    for block in split(X, [160, 7, 401]):
        frames_in += len(block)
        frames_out += len(concealer.process(block, missing=rng.random() < 0.2))
        assert frames_out == max(frames_in - concealer.latency_frames, 0)
    assert frames_out + len(concealer.flush()) == len(X)


@pytest.mark.parametrize("options", [{}, {"band_hz": 4000}])
def test_with_no_latency_not_even_the_rest_of_the_block_is_used(options):
    lost = mask_of(RATE, (8000, 8003))
    changed = X.copy()
    changed[8003:] *= -1
    first, second = (burstmend.Concealer(RATE, 2, **options).process(x, lost) for x in (X, changed))
    assert np.array_equal(first[:8003], second[:8003])


def test_events_counters_and_reset():
    gaps = []
    repairs = []
    concealer = burstmend.Concealer(RATE, 2, latency_ms=40, on_gap=gaps.append, on_repair=repairs.append)
    buffer = np.empty((320, 2))
    runs = []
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
    x = X.copy()
    repairs = []
    x[2000:6000, 0] = x[5990:6010, 1] = np.nan
    concealer = burstmend.Concealer(RATE, 2, latency_ms=4, max_gap_ms=3, on_repair=repairs.append)
    y = np.concatenate([*map(concealer.process, split(x, [16])), concealer.flush()])
    assert np.array_equal(y[:, 0], x[:, 0], equal_nan=True)
    assert [repair.outcome for repair in repairs] == ["left", "repaired"]


def concealed(concealer, blocks):
    return [*map(concealer.process, blocks), concealer.flush()]


@pytest.mark.parametrize("dtype", ["i4", "u4", "i8", "u8"])
def test_quiet_samples_in_a_wide_type_are_repaired(dtype):
    x = np.round(1000 * X[:, 0] + 1000)
    lost = mask_of(RATE, (8000, 8040))
    damaged = np.ma.masked_array(np.where(lost, 0, x).astype(dtype), lost)
    whole = burstmend.repair(damaged, RATE)
    live = np.concatenate(concealed(burstmend.Concealer(RATE, 1), split(damaged, [160])))
    assert sdr_db(x[lost] - 1000, whole.data[lost] - 1000.0) > 20
    assert sdr_db(x[lost] - 1000, live[lost] - 1000.0) > 10


def test_dropouts_are_found_in_a_list_of_integers():
    clean = pcm16(X[:, 0])
    lost = mask_of(RATE, (8000, 8100))
    y = burstmend.repair((clean * ~lost).tolist(), RATE, detect=True)
    assert np.array_equal(y[~lost], clean[~lost])
    assert sdr_db(clean[lost], y[lost]) > 20


@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "i4", "u4", "i8", "u8"])
def test_a_fill_beyond_full_scale_is_clipped_not_wrapped(dtype):
    low, high = SampleFormat.from_dtype(dtype).from_float(np.array([-3.0, 3.0]))
    assert low == np.iinfo(dtype).min
    assert high == pytest.approx(np.iinfo(dtype).max, rel=1e-15)


def test_a_masked_gap_that_is_left_stays_masked():
    long = mask_of(RATE, (2000, 6000))
    lost = long | mask_of(RATE, (9000, 9020))
    x = np.ma.masked_array(np.where(lost, -(2**31), pcm16(X[:, 0]).astype("i4")), lost, fill_value=-1)
    with pytest.warns(burstmend.BurstmendWarning, match="frame 2000 was left") as caught:
        y = burstmend.repair(x, RATE, max_gap_ms=100)
    assert [warning.filename for warning in caught] == [__file__]
    assert np.array_equal(y.mask, long) and y.fill_value == -1
    assert np.array_equal(x.mask, lost)

    concealer = burstmend.Concealer(RATE, 1, latency_ms=None, max_gap_ms=100)
    with pytest.warns(burstmend.BurstmendWarning, match="frame 2000 was left") as caught:
        streamed = np.ma.concatenate(concealed(concealer, split(x, [700])))
    assert len(caught) == 1
    assert np.array_equal(streamed.mask, long) and np.array_equal(streamed.data, y.data)


@pytest.mark.filterwarnings("error")
def test_a_listener_hears_of_a_gap_that_is_left_in_place_of_a_warning():
    repairs = []
    burstmend.repair(X, RATE, gaps=[(2000, 6000)], max_gap_ms=100, on_repair=repairs.append)
    assert [repair.outcome for repair in repairs] == ["left"]


def test_channels_may_come_first():
    lost = np.zeros(X.shape, bool)
    lost[8000:8040, 1] = True
    want = burstmend.repair(X, RATE, missing=lost).T
    assert np.array_equal(burstmend.repair(X.T, RATE, missing=lost.T, axis=-1), want)
    assert np.array_equal(burstmend.repair(np.ma.masked_array(X, lost).T, RATE, axis=1), want)
    concealer = burstmend.Concealer(RATE, 2, latency_ms=None, axis=-1)
    blocks = [block.T for block in split(np.where(lost, np.nan, X), [999])]
    assert np.array_equal(np.hstack(concealed(concealer, blocks)), want)


@pytest.mark.filterwarnings("error")
def test_a_short_transposed_array_gets_a_hint_unless_its_axis_is_given():
    with pytest.warns(burstmend.BurstmendWarning, match="500 channels; give axis=-1"):
        burstmend.repair(X[:500].T, RATE)
    assert burstmend.repair(X[:500].T, RATE, axis=0).shape == (2, 500)


def test_gaps_kinds_and_sentinels_choose_what_is_repaired():
    x = pcm16(X)
    x[4000:4100] = 0
    x[8000:8003] = -30000

    def spans(**options):
        repairs = []
        burstmend.repair(x, RATE, on_repair=repairs.append, **options)
        return [(repair.start_frame, repair.stop_frame, repair.channels) for repair in repairs]

    assert spans(gaps=[burstmend.Gap(900, 950, (1,)), (100, 120)]) == [(100, 120, (0, 1)), (900, 950, (1,))]
    assert spans(sentinels=[-30000]) == [(8000, 8003, (0, 1))]
    assert spans(kinds=["zeros"]) == [(4000, 4100, (0, 1))]
    assert spans(kinds=["zeros"], sentinels=[-30000]) == [(4000, 4100, (0, 1)), (8000, 8003, (0, 1))]
    assert (4000, 4100, (0, 1)) in spans(sensitivity=0.8)


def test_suspects_are_handed_on_and_not_repaired(monkeypatch):
    suspect = burstmend.Gap(100, 200, cause="muted", confidence=0.4)
    monkeypatch.setattr(GapFinder, "take_suspects", lambda _: [suspect])
    heard = []
    assert np.array_equal(burstmend.repair(X, RATE, detect=True, on_suspect=heard.append), X)
    assert heard == [suspect]


@pytest.mark.parametrize("dtype", ["c8", ">c8", "c16"])
def test_complex_samples_keep_their_type_and_their_channel_numbers(dtype):
    z = (0.5 * np.exp(1j * np.outer(np.arange(4000), [0.3, -0.11]))).astype(dtype)
    damaged = z.copy()
    damaged[2000:2020, 1] = np.nan  # which leaves the imaginary part at 0
    repairs = []
    y = burstmend.repair(damaged, RATE, gaps=[burstmend.Gap(900, 910, (0,))], on_repair=repairs.append)
    assert (y.dtype, y.shape) == (z.dtype, z.shape)
    assert np.allclose(y, z, atol=0.01) and np.array_equal(y[:900], z[:900])
    assert [(repair.start_frame, repair.channels) for repair in repairs] == [(900, (0,)), (2000, (1,))]
    assert not damaged[2000:2020, 1].imag.any()


@pytest.mark.parametrize("options", [{}, {"layout": "iq"}])
def test_a_complex_stream_is_concealed(options):
    z = 0.5 * np.exp(0.3j * np.arange(8000))
    gaps = []
    concealer = burstmend.Concealer(RATE, 1, on_gap=gaps.append, **options)
    y = np.concatenate(concealed(concealer, split(np.where(mask_of(8000, (6400, 6420)), np.nan, z), [160])))
    assert np.allclose(y, z, atol=0.05)
    assert gaps == [burstmend.Gap(6400, 6420, cause="nan")]
    concealer.reset()
    assert concealer.process(z.real).dtype == float
    with pytest.raises(burstmend.ParameterError, match="real and complex"):
        concealer.process(z)


def test_the_version_is_that_of_the_distribution():
    assert burstmend.__version__ == importlib.metadata.version("burstmend")
