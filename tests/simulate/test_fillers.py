"""Each kind of damage that `burstmend damage` makes is what it says, in any blocks."""

from typing import get_args

import numpy as np
import pytest
from support import chord, pcm16, split

from burstmend._cli.damage import _FILLS
from burstmend.operators._errors import ParameterError
from burstmend.operators._events import Gap
from burstmend.operators._samples import SampleFormat
from burstmend.operators._simulate.eraser import Eraser
from burstmend.operators._simulate.fillers import CAUSE_OF, Filler

CLEAN = pcm16(chord(1000, channels=2))
GAPS = [Gap(300, 340), Gap(700, 710)]


def erased(filler, block_frames=1000, gaps=GAPS, **options):
    eraser = Eraser(gaps, SampleFormat(CLEAN.dtype), filler, past_frames=200, **options)
    blocks, ended = zip(*map(eraser.erase, split(CLEAN, [block_frames])), strict=True)
    return np.concatenate(blocks), [gap for some in ended for gap in some] + eraser.unfinished()


def test_the_command_offers_every_filler():
    assert _FILLS == get_args(Filler) == tuple(CAUSE_OF)


@pytest.mark.parametrize("filler", [filler for filler in CAUSE_OF if filler != "nan"])
def test_blocks_do_not_matter(filler):
    (whole, listed), (pieced, listed_again) = erased(filler), erased(filler, 7)
    assert np.array_equal(whole, pieced)
    assert listed == listed_again


@pytest.mark.parametrize(
    ("filler", "wanted"),
    [
        ("repeat", CLEAN[260:300]),
        ("stale", CLEAN[220:260]),
        ("foreign", np.rint(0.9 * CLEAN[100:140])),
        ("scattered", CLEAN[300:340] * (np.arange(40) % 2)[:, None]),
    ],
)
def test_what_a_gap_holds(filler, wanted):
    x, listed = erased(filler, gaps=GAPS[:1])
    assert np.array_equal(x, np.concatenate([CLEAN[:300], wanted, CLEAN[340:]]))
    assert listed == GAPS[:1]


def test_dither_is_a_step_tall_and_static_is_loud():
    assert abs(erased("dither")[0][300:340]).max() == 1
    assert erased("static")[0][300:340].std() == pytest.approx(0.4 * 32768, rel=0.2)


def test_ramps_lie_inside_the_gap():
    gain = np.r_[1, 0.75, 0.5, 0.25, np.zeros(34), 0.25, 0.5, 0.75, 1]
    assert np.array_equal(
        erased("zeros", 7, ramp_frames=4)[0][299:341], np.rint(CLEAN[299:341] * gain[:, None])
    )


def test_cuts_are_listed_where_they_are_in_the_output():
    x, listed = erased("cut")
    assert np.array_equal(x, np.delete(CLEAN, np.r_[300:340, 700:710], axis=0))
    assert listed == [Gap(300, 300), Gap(660, 660)]


def test_inserted_silence_loses_nothing():
    x, listed = erased("inserted")
    assert np.array_equal(x, np.insert(CLEAN, [300] * 40 + [700] * 10, 0, axis=0))
    assert listed == [Gap(300, 340), Gap(740, 750)]


def test_what_cannot_be_made():
    with pytest.raises(ParameterError, match="all channels"):
        erased("cut", gaps=[Gap(5, 9, (0,))])
    with pytest.raises(ParameterError, match="ramps"):
        erased("cut", ramp_frames=4)
