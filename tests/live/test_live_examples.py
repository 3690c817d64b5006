import queue
import runpy
import shutil
import struct
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf
from support import chord, pcm16, sdr_db

import burstmend


def example(name):
    return runpy.run_path(Path(__file__).parents[2] / "examples" / f"{name}.py")


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
def test_rtp_through_a_lossy_relay_keeps_its_duration_and_its_good_samples(tmp_path):
    clean = pcm16(chord(32000, 16000, channels=2))
    sf.write(tmp_path / "in.wav", clean, 16000)
    repairs = example("rtp_receiver")["main"](str(tmp_path / "in.wav"), str(tmp_path / "out.wav"), loss=0.08)
    heard = sf.read(tmp_path / "out.wav", dtype="int16")[0]
    # Nothing tells a receiver that the very last packets were lost.
    assert 0 <= len(clean) - len(heard) < 1200
    clean, changed = clean[: len(heard)], np.zeros(len(heard), bool)
    for repair in repairs:
        changed[repair.start_frame : repair.stop_frame + repair.crossfade_frames] = True
    assert {repair.cause for repair in repairs} == {"packet"}
    assert np.array_equal(heard[~changed], clean[~changed])
    assert sdr_db(clean[changed], heard[changed]) > 15


def test_the_rtp_parser_skips_optional_fields_and_refuses_rubbish():
    parse = example("rtp_receiver")["parse_l16"]
    header = struct.pack("!BBHII", 0xB1, 97, 5, 1234, 9) + bytes(4) + b"\xbe\xde\0\1abcd"
    timestamp, block = parse(header + struct.pack("!4h", 1, -2, 3, -4) + b"\0\0\0\4", 2)
    assert (timestamp, block.tolist()) == (1234, [[1, -2], [3, -4]])
    for rubbish in (b"", b"hello, this is no RTP", header[:14], b"\x80" + header[1:12] + b"odd"):
        assert parse(rubbish, 2) is None


def test_the_rtp_receiver_follows_one_sender_and_one_payload_type():
    def packet(kind, source):
        return struct.pack("!BBHII", 0x80, kind, 1, 0, source) + bytes(4)

    def goodbye(source):
        return struct.pack("!BBHI", 0x81, 203, 1, source)

    ours, marked, tones, other = packet(96, 7), packet(96 | 0x80, 7), packet(101, 7), packet(96, 8)
    arrivals = [packet(13, 8), b"", ours, tones, other, goodbye(8), marked, goodbye(7), ours]
    assert list(example("rtp_receiver")["one_stream"](arrivals)) == [ours, marked]


@pytest.mark.parametrize("latency_ms", [0, 15])
def test_the_audio_callback_conceals_lost_blocks_and_underruns(latency_ms):
    clean, blocks = chord(40 * 512, channels=2).astype(np.float32), queue.Queue()
    concealer = burstmend.Concealer(44100, 2, latency_ms=latency_ms)
    callback = example("sounddevice_callback")["make_callback"](concealer, blocks)
    outdata, played = np.full((512, 2), np.nan, np.float32), []
    for number, block in enumerate(np.split(clean, 40)):
        if number != 35:
            blocks.put(None if number == 30 else block)
        callback(outdata, 512, None, None)
        played.append(outdata.copy())
    silence, played = np.split(np.concatenate(played), [concealer.latency_frames])
    assert not silence.any()
    assert concealer.counters.gaps == 2
    assert sdr_db(clean[: len(played)], played) > 30


def test_the_meter_in_the_larger_graph_does_not_dip():
    without, with_repair = example("larger_graph")["main"]()
    assert len(with_repair) > 190
    assert min(without) < -100
    assert np.ptp(with_repair) < 2
