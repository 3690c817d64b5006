import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from burstmend._reports.excerpts import EXCERPTS, WorstExcerpts
from burstmend.operators._events import Repair
from burstmend.operators._samples import SampleFormat

RATE, CONTEXT = 1000, 500


def repair(start, stop, error=0.1, outcome="repaired", channels=(1,)):
    return Repair(
        start, stop, channels, "zeros", "adaptive", outcome, error if outcome == "repaired" else None
    )


def stream(repairs, frames, block, *, lead=3000, lateness=0):
    """Channel 1 counts the frames, and the output is its negative. One buffer serves all blocks."""
    before = np.arange(frames)[:, None] * [0.0, 1.0]
    kept = np.ones(frames, bool)
    for each in repairs:
        kept[each.start_frame : each.stop_frame] = each.outcome != "removed"
    after, output_stop = -before[kept], np.r_[0, np.cumsum(kept)]
    excerpts, buffer = WorstExcerpts(RATE, 2, SampleFormat.from_dtype(float)), np.empty((block, 2))

    def give(add, samples):
        buffer[: len(samples)] = samples
        add(buffer[: len(samples)])
        buffer[:] = np.nan

    waiting, fed = list(repairs), 0
    for sent in range(0, len(after), block):
        while fed < frames and output_stop[fed] < sent + block + lead:
            give(excerpts.add_input, before[fed : fed + block])
            fed += block
        while waiting and output_stop[waiting[0].stop_frame] <= sent + block - lateness * block:
            excerpts.add_repair(waiting.pop(0))
        give(excerpts.add_output, after[sent : sent + block])
    for each in waiting:
        excerpts.add_repair(each)
    return excerpts.worst_first(), kept


@pytest.mark.parametrize("lateness", [0, 2])
@pytest.mark.parametrize("block", [7, 480, 5000, 10**5])
def test_the_worst_are_kept_whole_whatever_the_blocks(block, lateness):
    errors = np.random.default_rng(0).uniform(0.01, 0.1, 40)
    errors[[0, -1]] = 0.3, 0.2  # at the stream's very ends
    repairs = [repair(1000 * i, 1000 * i + 20, error) for i, error in enumerate(errors)]
    worst, _ = stream(repairs, 39020, block, lateness=lateness)
    assert [each.repair for each in worst] == [repairs[i] for i in np.argsort(-errors)[:EXCERPTS]]
    for each in worst:
        start, stop = each.repair.start_frame, each.repair.stop_frame
        assert_array_equal(
            each.before.samples, np.arange(max(start - CONTEXT, 0), min(stop + CONTEXT, 39020))
        )
        assert_array_equal(each.after.samples, -each.before.samples)
        assert_array_equal(each.after.samples[each.after.gap], -np.arange(start, stop))


@pytest.mark.parametrize("lateness", [0, 2])
@pytest.mark.parametrize("block", [7, 480, 5000])
def test_output_stays_aligned_after_frames_are_removed(block, lateness):
    repairs = [
        repair(2000, 9000, outcome="removed"),
        repair(20000, 20030),
        repair(20400, 20450, outcome="removed"),
        repair(30000, 30100, outcome="removed"),
        repair(30200, 30210),
    ]
    worst, kept = stream(repairs, 50000, block, lateness=lateness)
    assert {each.repair for each in worst} == set(repairs)
    for each in worst:
        frames = each.before.samples.astype(int)
        assert frames[-1] == each.repair.stop_frame + CONTEXT - 1
        assert_array_equal(each.after.samples, -frames[kept[frames]])
        in_gap = frames[each.before.gap]
        assert_array_equal(each.after.samples[each.after.gap], -in_gap[kept[in_gap]])


def test_a_dropout_that_differs_between_channels_is_shown_once():
    repairs = [
        repair(900, 950, 0.1, channels=(0,)),
        repair(899, 951, 0.2),
        repair(901, 952, 0.05, channels=(0,)),
    ]
    assert [each.repair for each in stream(repairs, 3000, 100)[0]] == [repairs[1]]


def test_of_a_long_gap_only_the_end_is_kept():
    (excerpt,), _ = stream([repair(1000, 30000, outcome="left")], 40000, 256)
    assert_array_equal(excerpt.before.samples, np.arange(30000 - 3 * CONTEXT, 30000 + CONTEXT))
    assert excerpt.before.gap == slice(0, 3 * CONTEXT)


def test_memory_is_flat_while_ever_worse_repairs_arrive():
    excerpts, block = WorstExcerpts(RATE, 2, SampleFormat.from_dtype(np.int16)), np.ones((1000, 2), np.int16)
    held = []
    tracemalloc.start()
    for index in range(2000):
        excerpts.add_input(block)
        excerpts.add_repair(repair(1000 * index + 5, 1000 * index + 9, error=index))
        excerpts.add_output(block)
        if index in (199, 1999):
            held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[1] < 1.5 * held[0]
    assert excerpts.worst_first()[0].after.samples[0] == 2**-15
