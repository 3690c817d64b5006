import numpy as np
import pytest
from support import full_band_pairs, pcm16, sdr_db, split

import burstmend

PAIRS = full_band_pairs(6000, 0.7, np.random.default_rng(0))


def found(x, sizes=(6000,), ratio=0.7):
    source = burstmend.from_blocks(split(x, sizes), rate=8000)
    node = source.detect_gaps(layout="derivative", ratio=ratio, kinds=["corrupt"])
    gaps = node.events.sink_to_list()
    source.run()
    return [(gap.start_frame, gap.stop_frame, gap.channels, gap.cause) for gap in gaps]


@pytest.mark.parametrize("sizes", [(6000,), (37, 500)])
def test_unmarked_errors_are_located_exactly(sizes):
    x = pcm16(PAIRS)
    x[1000, 0] += 300
    x[2000:2002] += np.array([[900, -700], [-1500, 800]], "i2")
    x[3000, 1] ^= 0x1000
    x[3030] = 0
    assert found(x, sizes) == [
        (1000, 1001, (0,), "corrupt"),
        (2000, 2002, (0, 1), "corrupt"),
        (3000, 3001, (1,), "corrupt"),
        (3030, 3031, (0, 1), "zeros"),
    ]
    assert sdr_db(pcm16(PAIRS), burstmend.repair(x, 8000, detect=True, layout="derivative", ratio=0.7)) > 75


def test_sound_streams_are_left_alone(rng):
    joined = np.concatenate([PAIRS[:3000], np.zeros((900, 2)), PAIRS[:2000], -PAIRS[3000:]])
    blip = np.zeros((2000, 2), "i2")
    blip[1000, 0] = 1
    noisy = PAIRS + 0.01 * rng.normal(size=PAIRS.shape)
    for x in (
        PAIRS,
        PAIRS.astype("f4"),
        pcm16(PAIRS),
        pcm16(PAIRS / 3000),
        noisy,
        pcm16(3.2 * PAIRS),
        joined,
        blip,
    ):
        assert found(x) == []
    assert found(PAIRS, ratio=0.5) == []


@pytest.mark.parametrize("frames", [3, 4, 6, 9, 20])
def test_a_burst_too_long_to_locate_convicts_no_good_sample(frames, rng):
    x = PAIRS.copy()
    x[3000 : 3000 + frames] += 0.05 * rng.normal(size=(frames, 2))
    assert all(start >= 3000 and stop <= 3000 + frames for start, stop, *_ in found(pcm16(x)))
