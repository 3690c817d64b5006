from itertools import islice

import numpy as np
import pytest
import soundfile as sf
from support import chord, pcm16, run_cli, split

from burstmend._gap_lists import read_gaps
from burstmend.operators._events import Gap
from burstmend.operators._samples import SampleFormat
from burstmend.operators._simulate.damage import burst_spans, gilbert_trace
from burstmend.operators._simulate.eraser import Eraser

RATE = 8000
CLEAN = pcm16(chord(3 * RATE, RATE, 2)) | 1  # no zeros of its own


@pytest.fixture
def folder(tmp_path):
    sf.write(tmp_path / "in.wav", CLEAN, RATE)
    return tmp_path


def damage(folder, *options):
    """The damaged samples, and the mask that their gap list gives."""
    run_cli("damage", "in.wav", "out.wav", "--force", *options, cwd=folder)
    listed = np.zeros(CLEAN.shape, bool)
    for gap in read_gaps(folder / "out.gaps.txt", rate=RATE):
        assert gap.stop_frame <= len(CLEAN)
        listed[gap.start_frame : gap.stop_frame, gap.channels or slice(None)] = True
    return sf.read(folder / "out.wav", dtype="int16")[0], listed


def test_gilbert_losses_have_the_chances_asked_for(rng):
    lost = gilbert_trace(100_000, loss=0.05, again=0.4, rng=rng)
    assert lost[1:][~lost[:-1]].mean() == pytest.approx(0.05, abs=0.003)
    assert lost[1:][lost[:-1]].mean() == pytest.approx(0.4, abs=0.02)
    assert not gilbert_trace(100, loss=0, again=0.4, rng=rng).any()


def test_bursts_keep_to_their_periods(rng):
    spans = np.array(list(islice(burst_spans([3, 90], every_frames=100, rng=rng), 200)))
    assert set(np.diff(spans).ravel()) == {3, 90}
    assert (spans // 100 == np.arange(200)[:, None]).all()


@pytest.mark.parametrize("block_frames", [1, 7, 100])
def test_holding_does_not_depend_on_the_blocks(block_frames):
    x = np.arange(1, 41, dtype=np.int16).reshape(20, 2)
    wanted = x.copy()
    wanted[:2], wanted[7:15, 1], wanted[18:] = 0, x[6, 1], x[17]
    eraser = Eraser([Gap(0, 2), Gap(7, 15, (1,)), Gap(18, 30), Gap(40, 41)], SampleFormat(x.dtype), "held")
    blocks, ended = zip(*(eraser.erase(block) for block in split(x, [block_frames])), strict=True)
    assert np.array_equal(np.concatenate(blocks), wanted)
    assert [gap for gaps in ended for gap in gaps] + eraser.unfinished() == [
        Gap(0, 2),
        Gap(7, 15, (1,)),
        Gap(18, 20),
    ]


@pytest.mark.parametrize("options", [(), ("--loss", 0.2, "--packet", 70), ("--burst", "0.1,40", "--only", 2)])
def test_exactly_the_listed_samples_are_erased(folder, options):
    damaged, listed = damage(folder, *options)
    assert listed[:, 1].any() and listed[:, 0].any() != ("--only" in options)
    assert np.array_equal(damaged, CLEAN * ~listed)


def test_the_seed_decides(folder):
    first, again, other = (damage(folder, "--seed", seed)[1] for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_a_trace(folder):
    (folder / "trace.txt").write_text("0\n1\n1\n0\n0\n1\n")
    _, listed = damage(folder, "--gaps", "trace.txt", "--packet", 10)
    assert np.array_equal(np.flatnonzero(listed[:, 0]), np.r_[10:30, 50:60])


def test_a_pipe_gives_what_a_file_does(folder):
    raw = ("--raw", "s16le", "--rate", RATE, "--channels", 2)
    done = run_cli("damage", "-", "-", "--list", "piped.txt", *raw, input=CLEAN.tobytes(), cwd=folder)
    assert done.stdout == damage(folder)[0].tobytes()
    assert (folder / "piped.txt").read_text() == (folder / "out.gaps.txt").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("in.wav", "--force"), "input itself"),
        (("out.wav", "--list", "in.wav", "--force"), "input itself"),
        (("out.wav", "--list", "out.wav"), "cannot both"),
        (("taken.wav",), "already exists"),
        (("-",), "--list"),
        (("out.wav", "--burst", "3,x"), "'3,x'"),
        (("out.wav", "--burst", 600), "no room"),
        (("out.wav", "--burst", 3, "--loss", 0.1), "does not go with"),
        (("out.wav", "--again", 0), "does not go with"),
        (("out.wav", "--loss", 5), "not 5"),
        (("out.wav", "--only", 3), "no channel 3"),
        (("out.wav", "--fill", "nan"), "int16"),
    ],
)
def test_a_refusal_changes_nothing(folder, arguments, message):
    (folder / "taken.wav").write_bytes(b"mine")
    before = {file: file.read_bytes() for file in folder.iterdir()}
    assert message in run_cli("damage", "in.wav", *arguments, status=2, cwd=folder).stderr.decode()
    assert {file: file.read_bytes() for file in folder.iterdir()} == before
