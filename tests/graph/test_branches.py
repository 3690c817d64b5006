"""Graphs with several branches or several sources."""

import asyncio
import subprocess
import sys

import numpy as np
import pytest
import soundfile as sf
from streamz import Stream
from support import chord, mask_of, pcm16, sdr_db, split

import burstmend
from burstmend._sound import Reader

RATE = 16000
CLEAN = pcm16(chord(RATE, RATE, 2))
DAMAGED = CLEAN * ~mask_of(RATE, (5000, 5100))[:, None]
DAMAGED[12000:12256] = DAMAGED[11744:12000]


def source(x=DAMAGED, **options):
    return burstmend.from_blocks(split(x, [400]), rate=RATE, **options)


def read(path):
    return sf.read(path, dtype="int16")[0]


def branches(*latencies_ms, detectors=1):
    head = source()
    detected = head
    for _ in range(detectors):
        detected = detected.detect_gaps()
    found = detected.events.sink_to_list()
    outputs = [detected.repair_gaps(latency_ms=latency).sink_to_list() for latency in latencies_ms]
    head.run()
    return found, [np.concatenate(blocks) for blocks in outputs]


@pytest.mark.parametrize("detectors", [1, 2])
@pytest.mark.parametrize(("first", "second"), [(None, 10), (10, None)])
def test_a_second_branch_changes_nothing_in_the_first(first, second, detectors):
    found, outputs = branches(first, second, detectors=detectors)
    assert found == branches(first, detectors=detectors)[0]
    for latency_ms, output in zip((first, second), outputs, strict=True):
        assert np.array_equal(output, branches(latency_ms, detectors=detectors)[1][0])
        assert sdr_db(CLEAN[5000:5100], output[5000:5100]) > 5


def test_a_branch_that_comes_too_late_for_the_marks_is_refused():
    head = Stream()
    detected = head.detect_gaps(rate=RATE)
    head.emit(DAMAGED)
    detected.repair_gaps().sink(len)
    with pytest.raises(burstmend.ParameterError, match="after the stream had begun"):
        head.emit(DAMAGED)


def test_a_node_that_refuses_its_options_leaves_the_graph():
    head = source()
    for build in (lambda: head.repair_gaps(band_hz=RATE), lambda: head.protect(ratio=2), head.unprotect):
        with pytest.raises(burstmend.ParameterError):
            build()
        assert not head.downstreams


@pytest.mark.parametrize("after_union", [lambda s: s, lambda s: s.buffer(2)])
def test_a_file_stays_open_until_its_last_source_has_ended(after_union, tmp_path):
    first = source(DAMAGED[:5050])
    second = source(DAMAGED[5050:])
    after_union(first.buffer(1).union(second)).detect_gaps().repair_gaps().to_soundfile(tmp_path / "out.wav")
    first.run()
    assert not (tmp_path / "out.wav").exists()
    second.run()
    assert np.array_equal(read(tmp_path / "out.wav"), burstmend.repair(DAMAGED, RATE, detect=True))


def test_two_sources_are_zipped_one_after_the_other(tmp_path):
    left = source(CLEAN[:, :1])
    right = source(CLEAN[:, 1:])
    left.zip(right).buffer(1).map(np.hstack).to_soundfile(tmp_path / "out.wav").start()
    assert np.array_equal(read(tmp_path / "out.wav"), CLEAN)


def test_zip_still_holds_back_a_source_that_runs_ahead():
    leads = []

    async def slowly(blocks):
        for block in blocks:
            await asyncio.sleep(0.0005)
            yield block

    async def main():
        fast = source(asynchronous=True)
        slow = burstmend.from_blocks(slowly(split(CLEAN, [400])), rate=RATE, asynchronous=True)
        pairs = fast.zip(slow, maxsize=3)
        pairs.sink(lambda _: leads.append(len(pairs.buffers[fast])))
        await asyncio.gather(fast.run(), slow.run())

    asyncio.run(main())
    assert len(leads) == 40 and max(leads) <= 3


def test_a_zip_ends_with_its_source_if_the_partner_is_fed_by_hand(tmp_path):
    head = source()
    times = Stream()
    head.zip(times).pluck(0).to_soundfile(tmp_path / "out.wav")
    head.sink(times.emit)
    head.run()
    assert np.array_equal(read(tmp_path / "out.wav"), DAMAGED)


def test_an_input_that_holds_a_file_open_is_pointed_out(tmp_path):
    head = source()
    by_hand = Stream()
    head.union(by_hand).to_soundfile(tmp_path / "out.wav")
    with pytest.warns(burstmend.BurstmendWarning, match="to_soundfile has another input"):
        head.run()
    by_hand.emit(CLEAN)
    burstmend.finish(by_hand)
    assert np.array_equal(read(tmp_path / "out.wav"), np.concatenate([DAMAGED, CLEAN]))


@pytest.mark.slow
def test_a_file_that_is_never_finished_is_pointed_out_at_exit(tmp_path):
    code = (
        "from streamz import Stream; s = Stream(); s.to_soundfile('out.wav', rate=8000); s.emit([0.0, 0.1])"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert "out.wav was not completed" in done.stderr
    assert not list(tmp_path.iterdir())


def test_a_lasting_graph_takes_one_source_after_another():
    lasting = Stream()
    blocks = lasting.timed_window(1000).filter(len).map(np.concatenate).sink_to_list()
    for x in (CLEAN, DAMAGED):
        head = source(x)
        head.connect(lasting)
        head.run()
    assert np.array_equal(np.concatenate(blocks), np.concatenate([CLEAN, DAMAGED]))


def test_a_feedback_loop_does_not_keep_the_stream_open(tmp_path):
    head = source()
    feedback = Stream()
    merged = head.union(feedback)
    never = merged.filter(lambda _: False)
    never.connect(feedback)
    merged.to_soundfile(tmp_path / "out.wav")
    head.run()
    assert np.array_equal(read(tmp_path / "out.wav"), DAMAGED)


def test_sources_of_different_rates_cannot_be_joined():
    with pytest.raises(burstmend.ParameterError, match=r"different rates: \[8000, 16000\]"):
        source().union(burstmend.from_blocks([], rate=8000)).repair_gaps()


def test_joined_files_keep_the_bits_of_the_finer_one(tmp_path):
    fine = (chord(1000, RATE) * 2**31).astype("i4")
    sf.write(tmp_path / "24.wav", fine, RATE, "PCM_24")
    sf.write(tmp_path / "32.wav", fine, RATE, "PCM_32")
    first, second = (burstmend.from_soundfile(tmp_path / name) for name in ("24.wav", "32.wav"))
    first.union(second).to_soundfile(tmp_path / "out.wav").start()
    assert np.array_equal(sf.read(tmp_path / "out.wav", dtype="int32")[0][1000:], fine[:, 0])


@pytest.fixture
def lost_packet(tmp_path, monkeypatch):
    """A source whose reader reports frames 5000 to 5100 as lost."""
    sf.write(tmp_path / "in.wav", CLEAN * ~mask_of(RATE, (5000, 5100))[:, None], RATE)
    reports = iter([[], [burstmend.Gap(5000, 5100, cause="packet")]])
    monkeypatch.setattr(Reader, "take_gaps", lambda _: next(reports, []))
    return burstmend.from_soundfile(tmp_path / "in.wav", block_frames=4000)


def test_a_packet_that_a_file_has_lost_is_reported_once_and_repaired(lost_packet):
    detected = lost_packet.detect_gaps()
    found = detected.events.sink_to_list()
    direct = lost_packet.repair_gaps().sink_to_list()
    through_detector = detected.repair_gaps().sink_to_list()
    mono = lost_packet.map(lambda block: block[:, 0]).repair_gaps().sink_to_list()
    lost_packet.run()
    assert found == [burstmend.Gap(5000, 5100, cause="packet")]
    assert np.array_equal(np.concatenate(direct), np.concatenate(through_detector))
    assert sdr_db(CLEAN[5000:5100, 0], np.concatenate(mono)[5000:5100]) > 20


def test_resampling_a_file_before_its_repair_is_refused_only_if_it_has_lost_packets(lost_packet):
    def halved(head):
        blocks = head.map(lambda block: block[::2]).repair_gaps(rate=RATE / 2).sink_to_list()
        head.run()
        return np.concatenate(blocks)

    with pytest.raises(burstmend.ParameterError, match="from_soundfile marks"):
        halved(lost_packet)
    assert len(halved(burstmend.from_soundfile(lost_packet.path, block_frames=4000))) == RATE / 2
