"""Blocks, delay, options, and streams that cannot wait."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from burstmend.operators._detect import KINDS, Detector
from burstmend.operators._errors import ParameterError
from burstmend.operators._events import Gap
from burstmend.operators._samples import SampleFormat

INT16 = SampleFormat.from_dtype(np.int16)


@pytest.fixture
def damaged(music):
    music[10000:10300] = 0
    music[20000:20200, 1] = music[19999, 1]
    music[30000:30010] = -32768
    music[40000:40512] = music[39488:40000]
    music[50000:50200:4] = 0
    return music


def lost_samples(gaps, shape):
    lost = np.zeros(shape, int)
    for gap in gaps:
        lost[gap.start_frame : gap.stop_frame, gap.channels or slice(None)] += 1
    return lost


@pytest.mark.parametrize("block_frames", [7, 64, 4097, 10**6])
def test_blocks_do_not_matter(detect, damaged, block_frames):
    gaps = detect(damaged, block_frames=block_frames)
    assert gaps == detect(damaged)
    assert gaps == sorted(gaps, key=lambda gap: gap.start_frame)
    assert {gap.cause for gap in gaps} == {"zeros", "held", "sentinel", "repeat", "scattered"}


def test_the_place_in_the_stream_does_not_matter(detect, music):
    """The stream is scanned in stretches; these gaps step across the end of the first, at frame 16512."""
    for start in range(16500, 16520):
        zeros, repeat = music[:30000].copy(), music[:30000].copy()
        zeros[start : start + 300] = 0
        repeat[start : start + 300] = music[start - 300 : start]
        assert detect(zeros) == [Gap(start, start + 300, None, "zeros")]
        assert detect(repeat) == [Gap(start, start + 300, None, "repeat")]


@pytest.mark.parametrize("latency_ms", [None, 0])
@pytest.mark.parametrize(("dtype", "mark"), [(np.int16, -32768), (np.float32, np.nan)])
def test_endless_marks_come_in_adjoining_pieces(detect, music, dtype, mark, latency_ms):
    x = (music // 2).astype(dtype)
    x[5000:] = mark
    lost = lost_samples(detect(x, block_frames=1000, latency_ms=latency_ms), x.shape)
    assert not lost[:5000].any()
    assert (lost[5000:] == 1).all()


def test_short_marks_come_whole(detect, music):
    x, starts = music / 32768, range(1000, 80000, 5010)
    for start in starts:
        x[start : start + 5000] = np.nan
    assert detect(x) == [Gap(start, start + 5000, None, "nan") for start in starts]


def test_dense_marks(detect, music):
    x = music / 32768
    x[np.random.default_rng(0).random(x.shape) < 0.1] = np.nan
    assert np.array_equal(lost_samples(detect(x), x.shape), np.isnan(x))


@pytest.mark.parametrize("latency_ms", [None, 0])
@pytest.mark.parametrize("frames", [0, 1, 5])
def test_streams_of_next_to_nothing(frames, latency_ms):
    detector = Detector(44100, 2, INT16, latency_ms=latency_ms)
    assert detector.push(np.ones((frames, 2), np.int16)) + detector.flush() == []
    assert detector.settled_frames == frames


@pytest.mark.parametrize("gain", [0, 1])
def test_the_delay_is_under_a_second_and_memory_is_flat(music, gain):
    detector, block, peaks = Detector(44100, 2, INT16), music * np.int16(gain), []
    tracemalloc.start()
    for count in range(1, 21):
        detector.push(block)
        assert count * len(block) - detector.settled_frames < 44100
        peaks.append(tracemalloc.get_traced_memory()[1])
    tracemalloc.stop()
    assert peaks[-1] < 1.5 * peaks[4]


def test_the_caller_may_reuse_its_block(detect, damaged):
    detector, buffer, gaps = Detector(44100, 2, INT16), np.empty((441, 2), np.int16), []
    for block in damaged.reshape(-1, 441, 2):
        buffer[:] = block
        gaps += detector.push(buffer)
    assert gaps + detector.flush() == detect(damaged)


@pytest.mark.parametrize("block_frames", [5, 64, 10**6])
def test_without_look_ahead_marks_zeros_and_held_values_are_found(detect, damaged, block_frames):
    expected = [Gap(10000, 10300), Gap(20000, 20200, (1,)), Gap(30000, 30010)]
    gaps = detect(damaged[:35000], block_frames=block_frames, latency_ms=0)
    assert np.array_equal(lost_samples(gaps, damaged.shape), lost_samples(expected, damaged.shape))


def test_without_look_ahead_a_run_is_reported_as_it_grows_and_not_for_ever(music):
    detector = Detector(44100, 2, INT16, latency_ms=10)
    assert detector.push(music[:10000]) == []
    assert detector.push(0 * music[:64]) == [Gap(10000, 10064, None, "zeros")]
    assert detector.push(0 * music[:64]) == [Gap(10064, 10128, None, "zeros")]
    assert detector.push(0 * music) == [Gap(10128, 10000 + 120 * 441 // 10, None, "zeros")]


def test_a_long_latency_is_as_good_as_none(detect, damaged):
    assert detect(damaged, latency_ms=1000) == detect(damaged)


@pytest.mark.parametrize("kind", KINDS)
def test_kinds_can_be_chosen(detect, damaged, kind):
    found = detect(damaged, kinds=[kind])
    assert {gap.cause for gap in found} <= {kind}
    assert {gap for gap in detect(damaged) if gap.cause == kind} <= set(found)


def test_sensitivity_admits_weaker_evidence(detect):
    x = np.random.default_rng(0).normal(0, 60, 40000).round().astype(np.int16)
    x[20000:20007] = 0
    assert detect(x, sensitivity=0) == []
    assert detect(x, sensitivity=0.7) == [Gap(20000, 20007, None, "zeros")]


def test_sensitivity_admits_longer_silences(detect, music):
    music[30000:60000] = 0
    assert detect(music) == []
    assert detect(music, sensitivity=1) == [Gap(30000, 60000, None, "zeros")]


@pytest.mark.parametrize(
    ("options", "quoted"),
    [
        ({"kinds": ["clicks"]}, "'clicks'"),
        ({"sensitivity": 1.5}, "1.5"),
        ({"sensitivity": float("nan")}, "nan"),
        ({"sentinels": [40000]}, "40000"),
        ({"sentinels": [0.5]}, "0.5"),
    ],
)
def test_bad_options(options, quoted):
    with pytest.raises(ParameterError, match=quoted):
        Detector(44100, 1, INT16, **options)


def test_detection_imports_nothing_heavy():
    code = "import sys, burstmend.operators._detect; print({'scipy', 'numba'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
