import json
import runpy
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf
from support import chord, pcm16, run_cli, sdr_db, split

import burstmend
from burstmend.operators._protect.design import HOP_FRAMES, Design
from burstmend.operators._protect.resample import PairFilters

RATE = 16000
NOISE = np.random.default_rng(0).uniform(-1, 1, (RATE + 77, 1))


def through(x, build, rate=RATE, sizes=(4000,)):
    source = burstmend.from_blocks(split(x, sizes), rate=rate)
    node = build(source)
    out, events = node.sink_to_list(), node.events.sink_to_list()
    source.run()
    return np.concatenate(out), events, node


def protected(x, sizes=(4000,), **design):
    wire, _, node = through(x, lambda source: source.protect(**design), sizes=sizes)
    return wire, node.rate


def restored(wire, rate, sizes=(4000,), ratio=0.7, burst_ms=20):
    return through(wire, lambda s: s.unprotect(ratio=ratio, burst_ms=burst_ms), rate, sizes)[:2]


@pytest.mark.parametrize("ratio", [0.3, 0.5, 0.7, 0.9])
def test_noise_up_to_half_the_rate_comes_back_through_a_burst(ratio):
    wire, rate = protected(NOISE, ratio=ratio, burst_ms=20)
    assert sdr_db(NOISE, restored(wire, rate, ratio=ratio)[0]) > 105
    wire[5001 : 5001 + rate // 50] = 0
    back, repairs = restored(wire, rate, ratio=ratio)
    assert sdr_db(NOISE, back) > 85
    assert [(r.start_frame, r.stop_frame, r.cause, r.model, r.outcome) for r in repairs] == [
        (5001, 5001 + rate // 50, "zeros", "derivative", "repaired")
    ]


def test_block_sizes_play_no_part_at_either_end():
    wire, rate = protected(NOISE)
    assert np.array_equal(wire, protected(NOISE, (1, 300, 77))[0])
    wire[4000:4200] = np.nan
    assert np.array_equal(restored(wire, rate)[0], restored(wire, rate, (3, 501))[0])


@pytest.mark.parametrize("ratio", [0.05, 0.35, 0.7, 0.95])
def test_no_input_can_clip(ratio):
    impulses = np.eye(3 * HOP_FRAMES)[:, None, :]
    responses = PairFilters(Design(ratio=ratio, burst_ms=20, source_rate=RATE)).to_pairs(impulses)
    assert abs(responses).sum(axis=0).max() < 0.999


@pytest.mark.parametrize("dtype", ["i2", "i4", "f4"])
def test_silence_survives_and_is_not_taken_for_an_erasure(dtype):
    x = np.concatenate([np.zeros((6000, 1)), np.sign(NOISE[:4000]), np.zeros((9000, 1))])
    x = (x * (1 if dtype == "f4" else np.iinfo(dtype).max)).astype(dtype)
    wire, rate = protected(x)
    assert wire.all() and wire.dtype == dtype
    wire[12000:12200] = 0
    back, repairs = restored(wire, rate)
    assert len(repairs) == 1 and sdr_db(x, back) > 80
    assert not back[:5000].any() and not back[11000:].any()


def test_longer_bursts_degrade_gradually():
    x = pcm16(chord(2 * RATE, RATE))
    wire, rate = protected(x)
    scores = []
    for burst_ms in (20, 30, 50, 120):
        damaged = wire.copy()
        damaged[10000 : 10000 + rate * burst_ms // 1000] = 0
        scores.append(sdr_db(x, restored(damaged, rate)[0]))
    assert all(np.greater(scores, [68, 45, 40, 25])), scores


def test_neither_end_exceeds_its_stated_latency():
    source = burstmend.from_blocks(split(NOISE, [50]), rate=RATE)
    sender, position, frames, lags_ms = source.protect(), [0], [0, 0], []

    def lose(block):
        at = position[0] + np.arange(len(block))
        position[0] += len(block)
        return block * (at % 3000 < 3000 - sender.rate // 50)[:, None]

    receiver = sender.map(lose).unprotect()
    receiver.sink(lambda block: frames.__setitem__(1, frames[1] + len(block)))
    source.sink(lambda block: frames.__setitem__(0, frames[0] + len(block)))
    source.sink(lambda _: lags_ms.append(1000 * (frames[0] - frames[1]) / RATE))
    source.run()
    assert 60 < max(lags_ms) <= sender.latency_ms + receiver.latency_ms


@pytest.mark.parametrize(("subtype", "rate", "frames"), [("PCM_16", 22050, 30001), ("PCM_24", 44100, 1)])
def test_the_command_needs_no_options_to_undo_it(subtype, rate, frames, tmp_path):
    x, (source, sent, back) = chord(frames, rate, 2), (tmp_path / f"{name}.wav" for name in "abc")
    sf.write(source, x, rate, subtype)
    assert b"latency" in run_cli("protect", source, sent, "--ratio", 0.7, "--burst", 10).stderr
    wav = bytearray(sent.read_bytes())
    wav[len(wav) // 2 : len(wav) // 2 + 1200] = bytes(1200)
    sent.write_bytes(wav)
    run_cli("repair", sent, back, "--report", tmp_path / "r.json", "--report", tmp_path / "r.html")
    y, info = sf.read(back, always_2d=True)[0], sf.info(back)
    assert (info.samplerate, info.subtype, y.shape) == (rate, subtype, x.shape)
    assert sdr_db(x, y) > 55
    assert len(json.loads((tmp_path / "r.json").read_text())["gaps"]) == 1


def test_raw_pipes_take_explicit_parameters():
    x, raw = pcm16(chord(5000, 22050)), ["--raw", "s16le", "--ratio", 0.7, "--burst", 10]
    sent = run_cli("protect", "-", "-", *raw, "--rate", 22050, "--channels", 1, input=x.tobytes()).stdout
    back = run_cli("repair", "-", "-", *raw, "--rate", 16538, "--channels", 2, input=sent).stdout
    y = np.frombuffer(back, "<i2")
    assert len(y) == 5000 and sdr_db(x[:, 0], y) > 65
    assert Design.from_protected_rate(16538, ratio=0.7, burst_ms=10).source_rate == 22050


def test_version_1_stays_as_it_is():
    header = b'{"version": 1, "ratio": 0.7, "burst_ms": 20, "source_rate": 16000, "source_frames": 600}'
    design = Design.from_header(header)
    assert (design.rate, design.spacing, design.branch_delay_frames) == (12000, 4, 244)
    wire, _ = protected((np.arange(600) * 997 % 20001 - 10000).astype("i2"))
    assert wire.shape == (1692, 2)
    assert wire[[0, 300, 701, 902, 1203]].tolist() == [
        [1, 1],
        [-1745, 299],
        [589, 17],
        [1476, -60],
        [192, 101],
    ]


@pytest.mark.parametrize(
    ("header", "words"),
    [(b'{"version": 2}', "version 2"), (b"[]", "damaged"), (b'{"version": 1}', "damaged")],
)
def test_unusable_headers_are_named(header, words):
    with pytest.raises(burstmend.FileError, match=words):
        Design.from_header(header)


def test_losses_in_the_source_are_refused():
    with pytest.raises(burstmend.ParameterError, match="frame 2 is NaN"):
        protected(np.array([0, 0, np.nan]))


def test_the_lossy_channel_example():
    assert runpy.run_path(Path(__file__).parents[2] / "examples" / "protected_channel.py")["main"]() > 65


def test_noise_and_a_change_of_level_on_the_channel_only_carry_over(rng):
    wire, rate = protected(NOISE, ratio=0.7)
    wire += 1e-5 * rng.normal(size=wire.shape)
    wire[5000:5200] = 0
    assert sdr_db(NOISE, restored(wire, rate)[0]) > 70
    assert sdr_db(0.5 * NOISE, restored(0.5 * wire, rate)[0][: len(NOISE)]) > 70


def test_the_speaker_layout_comes_back(tmp_path):
    source, sent, back = (tmp_path / f"{name}.wav" for name in "abc")
    sf.write(source, chord(3000, RATE, 6), RATE, format="WAVEX")
    burstmend.from_soundfile(source).protect().to_soundfile(sent).start()
    burstmend.from_soundfile(sent).unprotect().to_soundfile(back).start()
    masks = [path.read_bytes()[path.read_bytes().index(b"fmt ") + 28 :][:4] for path in (source, back)]
    assert masks[0] == masks[1] != bytes(4)
