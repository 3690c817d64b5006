"""Every node of streamz, before, between and after ours: the right sound, or an error that says why not."""

import asyncio
import itertools
import random
import threading

import numpy as np
import pytest
import soundfile as sf
import streamz
from streamz import Stream
from support import chord, mask_of, pcm16, split

import burstmend

RATE = 16000
LOST = mask_of(2 * RATE, (5000, 5100), (13950, 14050), (31000, 31050))
DAMAGED = pcm16(chord(2 * RATE, RATE, 2)) * ~LOST[:, None]
BLOCKS = split(DAMAGED, [1400])  # 23 of them, so that no batch size divides their number


def serial_key():
    numbers = itertools.count()
    return lambda _: next(numbers)


def joined(batches):
    return batches.filter(len).map(np.concatenate)


def quartered(stream):
    return stream.map(np.array_split, 4).flatten()


async def dawdle(block):
    for _ in range(random.Random(int(block.sum())).randrange(5)):
        await asyncio.sleep(0)
    return block


def steered(stream, join):
    knob = Stream()
    node = join(stream, knob)
    knob.emit(1)
    return node.starmap(np.multiply)


def connected(stream):
    other = Stream()
    stream.connect(other)
    return other


# Each passes the sound on unchanged. The first word names the node.
LOSSLESS = {
    "accumulate": lambda s: s.accumulate(lambda _, block: block),
    "buffer": lambda s: s.buffer(3),
    "collect": lambda s: joined(s.collect()),
    "combine_latest": lambda s: steered(s, lambda s, knob: s.combine_latest(knob, emit_on=0)),
    "connect": connected,
    "delay": lambda s: s.delay(0.0005),
    "filter": lambda s: s.filter(len),
    "flatten": quartered,
    "flatten and partition": lambda s: joined(quartered(s).partition(3)),
    "map": lambda s: s.map(np.copy),
    "map_async": lambda s: quartered(s).map_async(dawdle, parallelism=2),
    "partition": lambda s: joined(s.partition(4)),
    "partition with a timeout": lambda s: joined(s.partition(4, timeout=0.001)),
    "partition with a long timeout": lambda s: joined(s.partition(4, timeout=1000)),
    "partition_unique": lambda s: joined(s.partition_unique(4, key=serial_key())),
    "pluck": lambda s: s.map(lambda block: {"sound": block}).pluck("sound"),
    "rate_limit": lambda s: quartered(s).rate_limit(0.0001),
    "remove": lambda s: s.remove(lambda block: not len(block)),
    "slice": lambda s: s.buffer(2).slice(0, 1000).rate_limit(0),
    "sliding_window": lambda s: s.sliding_window(3).pluck(-1),
    "starmap": lambda s: s.map(lambda block: (block, 1)).starmap(np.multiply),
    "timed_window": lambda s: joined(s.timed_window(0.002)),
    "timed_window that is long": lambda s: joined(s.timed_window(1000)),
    "timed_window_unique": lambda s: joined(s.timed_window_unique(1000, key=serial_key())),
    "union": lambda s: s.filter(lambda block: block.sum() % 2).union(s.remove(lambda block: block.sum() % 2)),
    "unique": lambda s: s.unique(key=serial_key()),
    "zip": lambda s: s.zip(s.map(len)).pluck(0),
    "zip with a laggard": lambda s: s.zip(s.partition(15).flatten(), maxsize=2).pluck(1),
    "zip_latest": lambda s: steered(s.buffer(1), Stream.zip_latest),
}
TESTED_BELOW = {"latest", "scatter", "gather", "sink", "sink_to_list", "from_iterable", "from_periodic"}
ALIASES = {"concat", "scan", "frequencies"}
NOT_FOR_ARRAYS = {"filenames", "sink_to_textfile", "to_batch", "to_dataframe"}
NOT_NODES = {"destroy", "disconnect", "emit", "start", "stop", "str_list", "update", "upstream", "visualize"}
OURS = {"deinterleave", "detect_gaps", "order_packets", "protect", "repair_gaps", "unprotect"}


def source(blocks=BLOCKS, **options):
    return burstmend.from_blocks(blocks, rate=RATE, **options)


def detecting(stream):
    return stream.detect_gaps(kinds=["zeros"])


def repairing(stream, **options):
    return stream.repair_gaps(quality="fast", **options)


def output_of(build):
    head = source()
    blocks = build(head).sink_to_list()
    head.run()
    return np.concatenate(blocks)


@pytest.fixture(scope="module")
def repaired():
    result = output_of(lambda s: repairing(detecting(s)))
    assert np.array_equal((result != DAMAGED).any(axis=1), LOST)
    return result


def test_no_node_of_streamz_is_overlooked():
    # Its other sources all end as `from_periodic` does, and its network sinks pass nothing on.
    names = {name for name in dir(Stream) if not name.startswith(("_", "register_", "from_", "to_"))}
    tested = {name.split()[0] for name in LOSSLESS} | TESTED_BELOW
    assert names - tested - ALIASES - NOT_FOR_ARRAYS - NOT_NODES - OURS == set(), streamz.__version__


@pytest.mark.parametrize("place", ["before", "between", "after"])
@pytest.mark.parametrize("name", LOSSLESS)
def test_the_file_is_the_same_with_the_node(name, place, repaired, tmp_path):
    def at(here, stream):
        return LOSSLESS[name](stream) if here == place else stream

    head = source()
    node = repairing(at("between", detecting(at("before", head))))
    repairs = node.events.sink_to_list()
    at("after", node).to_soundfile(tmp_path / "out.wav")
    head.run()
    assert np.array_equal(sf.read(tmp_path / "out.wav", dtype="int16")[0], repaired)
    assert len(repairs) == 3


@pytest.mark.parametrize("name", sorted(LOSSLESS.keys() - {"connect", "zip_latest", "combine_latest"}))
def test_the_node_in_an_asynchronous_graph(name, repaired):
    async def main():
        head = source(asynchronous=True)
        blocks = LOSSLESS[name](repairing(LOSSLESS[name](detecting(head)))).sink_to_list()
        await head.run()
        return np.concatenate(blocks)

    assert np.array_equal(asyncio.run(main()), repaired)


@pytest.mark.parametrize("name", ["buffer", "collect", "partition", "timed_window that is long"])
def test_the_node_in_a_graph_that_is_fed_by_hand(name, repaired):
    head = Stream()
    node = repairing(LOSSLESS[name](head.detect_gaps(rate=RATE, kinds=["zeros"])))
    blocks = LOSSLESS[name](node).sink_to_list()
    for block in BLOCKS:
        head.emit(block)
    burstmend.finish(head)
    assert np.array_equal(np.concatenate(blocks), repaired)


@pytest.mark.parametrize(
    ("between", "words"),
    [
        (lambda s: s.filter(lambda block: block is not BLOCKS[2]), "frames in place of"),
        (lambda s: s.slice(0, None, 2), "frames in place of"),
        (lambda s: s.slice(1), "frames in place of"),
        (lambda s: s.map(lambda block: block[:-1]), "frames in place of"),
        (lambda s: s.map(np.repeat, 2, axis=0), "frames in place of"),
        (lambda s: joined(s.sliding_window(2)), "frames in place of"),
        (lambda s: s.union(s.map(np.copy)), "frames in place of"),
        (lambda s: s.map(lambda block: block[:, 1]), "1 channels in place of 2"),
        (lambda s: s.zip(detecting(s.upstream)).map(np.hstack), "several streams"),
        (lambda s: s.partition(2), "not a batch of 2"),
        (lambda s: s.map(lambda block: 0 * block[:, 0]).partition(2), "not a batch of 2"),
        (lambda s: s.latest(), "drops blocks"),
        (lambda s: s.zip(s.slice(0, 20)).pluck(0), "3 elements that have no partner"),
        (lambda s: s.zip_latest(s.filter(lambda _: False)).pluck(0), "23 elements that have no partner"),
    ],
)
def test_what_would_lose_or_misplace_samples_is_refused(between, words, tmp_path):
    head = source()
    with pytest.raises(burstmend.ParameterError, match=words):
        repairing(between(detecting(head))).to_soundfile(tmp_path / "out.wav")
        head.run()
    assert not list(tmp_path.iterdir())


def test_blocks_that_combine_latest_drops_before_it_starts_are_missed(tmp_path):
    head = source()
    gain = head.slice(4).map(lambda _: 1)
    head.combine_latest(gain, emit_on=0).starmap(np.multiply).to_soundfile(tmp_path / "out.wav")
    with pytest.raises(burstmend.ParameterError, match="combine_latest got 4 elements"):
        head.run()


def test_blocks_may_be_zipped_with_an_endless_counter(tmp_path):
    head = source()
    counter = Stream.from_iterable(itertools.count())
    head.zip(counter).pluck(0).to_soundfile(tmp_path / "out.wav")
    counter.start()
    head.run()
    assert np.array_equal(sf.read(tmp_path / "out.wav", dtype="int16")[0], DAMAGED)
    with pytest.raises(burstmend.ParameterError, match="one of its inputs goes on"):
        burstmend.finish(counter)


def test_a_dropped_block_is_noticed_before_the_stream_ends():
    head = Stream()
    repairing(head.detect_gaps(rate=RATE).slice(0, None, 2)).sink(len)
    head.emit(BLOCKS[0])
    head.emit(BLOCKS[1])
    with pytest.raises(burstmend.ParameterError, match="2800 frames in place of 4200"):
        head.emit(BLOCKS[2])


def test_a_slice_may_cut_the_stream_short(repaired):
    assert np.array_equal(output_of(lambda s: repairing(detecting(s).slice(0, 9))), repaired[: 9 * 1400])


def test_marks_reach_a_live_repair_with_the_first_piece_of_their_block():
    def known(stream):
        return stream.detect_gaps(gaps=[(5000, 5400)])

    changed = output_of(lambda s: repairing(quartered(known(s)), latency_ms=0)) != DAMAGED
    assert changed[5100:5400].any(axis=1).all()


def test_marks_stay_with_the_stream_that_is_plucked():
    assert np.array_equal(output_of(lambda s: repairing(detecting(s).zip(s).pluck(1))), DAMAGED)


def test_single_frames_may_be_gathered_into_blocks():
    frames = DAMAGED[:66]  # the last batch has two, like a (block, missing) pair
    for samples in (frames, frames[:, 0]):
        head = source(samples)
        blocks = repairing(head.partition(32)).sink_to_list()
        head.run()
        assert np.array_equal(np.concatenate(blocks), samples)


def test_a_meter_behind_latest_gets_the_last_reading():
    head = source()
    readings = head.map(len).latest().sink_to_list()
    head.run()
    assert readings[-1] == len(BLOCKS[-1])


def test_collect_may_still_be_flushed_by_hand(repaired):
    head = Stream()
    collected = head.detect_gaps(rate=RATE, kinds=["zeros"]).collect()
    blocks = repairing(joined(collected).buffer(1)).sink_to_list()
    for block in BLOCKS:
        head.emit(block)
        collected.flush()
    burstmend.finish(head)
    collected.flush()
    assert np.array_equal(np.concatenate(blocks), repaired)


def test_stopping_below_map_async_strands_nothing():
    head = source()
    node = head.map_async(dawdle, parallelism=4)
    blocks = node.sink_to_list()
    node.sink(lambda _: node.stop())
    head.run()
    assert 0 < len(blocks) < len(BLOCKS)
    assert all(block is sent for block, sent in zip(blocks, BLOCKS, strict=False))


def test_map_async_leaves_no_task_behind():
    async def main():
        head = source(asynchronous=True)
        head.map_async(dawdle).sink(len)
        await head.run()
        await asyncio.sleep(0)
        return asyncio.all_tasks()

    assert len(asyncio.run(main())) == 1


def test_finish_lets_from_iterable_run_out(repaired):
    head = Stream.from_iterable(BLOCKS)
    blocks = repairing(head.rate_limit(0.001).detect_gaps(rate=RATE, kinds=["zeros"])).sink_to_list()
    head.start()
    burstmend.finish(head)
    assert np.array_equal(np.concatenate(blocks), repaired)


def test_finish_stops_an_endless_source():
    head = Stream.from_periodic(lambda: BLOCKS[0], 0.001)
    blocks = repairing(head, rate=RATE, latency_ms=20).sink_to_list()
    sent = head.sink_to_list()
    has_begun = threading.Event()
    head.sink(lambda _: has_begun.set())
    head.start()
    assert has_begun.wait(60)
    burstmend.finish(head)
    assert head.stopped and sum(map(len, blocks)) == sum(map(len, sent))


def test_an_error_under_a_streamz_source_reaches_finish(tmp_path):
    head = Stream.from_iterable([BLOCKS[0], BLOCKS[1][:, 0]])
    head.to_soundfile(tmp_path / "out.wav", rate=RATE)
    head.start()
    with pytest.raises(burstmend.ParameterError, match="shape"):
        burstmend.finish(head)
    assert not list(tmp_path.iterdir())


class UnevenCluster:
    """Stands in for a dask client whose transfers take varying times."""

    async def scatter(self, blocks, **_):
        return [await dawdle(block) for block in blocks]

    async def gather(self, block, **_):
        return await dawdle(block)

    def submit(self, function, block):
        return function(block)


@pytest.mark.slow
def test_blocks_keep_their_order_through_dask(repaired, monkeypatch):
    monkeypatch.setattr(pytest.importorskip("streamz.dask"), "default_client", UnevenCluster)

    def through_dask(stream):
        return quartered(quartered(stream).scatter().map(np.copy).buffer(4).gather())

    assert np.array_equal(output_of(lambda s: repairing(through_dask(detecting(s)))), repaired)
