"""Each kind of dropout is found, named, and given its exact ends."""

import io

import numpy as np
import pytest
import soundfile as sf
from support import chord, pcm16

from burstmend.operators._events import Gap
from burstmend.operators._samples import SampleFormat


@pytest.mark.parametrize("frames", [3, 4, 22, 441, 2646, 10000])
def test_zeros(detect, music, frames):
    start = 30000 + int(abs(music[30000:31000]).min(axis=1).argmax())
    music[start : start + frames] = 0
    assert detect(music) == [Gap(start, start + frames, None, "zeros")]


def test_a_lone_zero_is_at_least_a_suspect(detect, music):
    start, suspects = 30000 + int(abs(music[30000:31000]).min(axis=1).argmax()), []
    music[start] = 0
    assert detect(music, suspects=suspects) + suspects == [Gap(start, start + 1, None, "zeros")]


def test_zeros_in_one_channel(detect, music):
    music[30000:30300, 1] = 0
    assert detect(music) == [Gap(30000, 30300, (1,), "zeros")]


def test_a_silent_channel_is_no_part_of_a_dropout(detect, music):
    music[:, 0] = music[30000:30300] = 0
    assert detect(music) == [Gap(30000, 30300, (1,), "zeros")]


def test_channels_keep_their_own_ends(detect, music):
    music[30000:30300, 0] = music[30001:30301, 1] = 0
    assert detect(music) == [Gap(30000, 30300, (0,), "zeros"), Gap(30001, 30301, (1,), "zeros")]


def test_every_one_of_frequent_underruns(detect, music):
    starts = range(5000, 80000, 1024)
    for start in starts:
        music[start : start + 128] = 0
    assert detect(music) == [Gap(start, start + 128, None, "zeros") for start in starts]


@pytest.mark.parametrize(("rate", "hz"), [(48000, 1000), (44100, 440), (44100, 50)])
def test_zeros_in_a_test_tone(detect, rate, hz):
    x = pcm16(0.5 * np.sin(2 * np.pi * hz * np.arange(rate) / rate))
    x[20010:20266] = 0
    assert detect(x, rate) == [Gap(20010, 20266, None, "zeros")]


@pytest.mark.parametrize(
    "dtype", [np.uint8, np.int8, np.uint16, np.int32, np.int64, np.float16, np.float32, float]
)
def test_zeros_in_every_type(detect, dtype):
    x = chord(40000)
    start = 20000 + int(np.minimum(abs(x[19999:21000]), abs(x[20400:21401])).argmax())
    x[start : start + 400] = 0
    stored = SampleFormat.from_dtype(dtype).from_float(x)
    assert detect(stored) == [Gap(start, start + 400, None, "zeros")]


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_scale_of_floats_does_not_matter(detect, music, scale):
    music[30000:30300] = 0
    assert detect(music * scale) == [Gap(30000, 30300, None, "zeros")]


def test_zeros_in_a_slow_signal_with_an_offset(detect):
    x = (50000 + 5000 * chord(20000)).astype(np.int32)
    x[9000:9050] = 0
    assert detect(x, 100) == [Gap(9000, 9050, None, "zeros")]


def test_alaw_silence_counts_as_zeros(detect):
    x, file = chord(16000, 8000), io.BytesIO()
    x[8000:8160] = 0
    sf.write(file, x, 8000, "ALAW", format="WAV")
    file.seek(0)
    alaw = SampleFormat(np.dtype(np.int16), companding="alaw")
    assert detect(sf.read(file, dtype="int16")[0], 8000, sample_format=alaw) == [
        Gap(8000, 8160, None, "zeros")
    ]


@pytest.mark.parametrize("stop", [31600, 70000])
def test_scattered_zeros(detect, music, stop):
    starts = range(30003, stop, 5)
    for start in starts:
        music[start : start + 2] = 0
    assert detect(music) == [Gap(start, start + 2, None, "scattered") for start in starts]


def test_scattered_zeros_in_a_high_whistle(detect):
    x, starts = 0.3 * np.sin(0.93 * np.arange(20000) + 0.5), range(10003, 10300, 5)
    for start in starts:
        x[start : start + 2] = 0
    assert detect(x) == [Gap(start, start + 2, None, "scattered") for start in starts]


@pytest.mark.parametrize("frames", [8, 441, 2646])
def test_held_value(detect, music, frames):
    music[30000 : 30000 + frames] = music[29999]
    assert detect(music) == [Gap(30000, 30000 + frames, None, "held")]


def test_a_constant_that_the_signal_never_reached_is_lost_from_its_first_frame(detect, music):
    music[30000:30200] = 30000
    assert detect(music) == [Gap(30000, 30200, None, "held")]


def test_nan_and_infinity(detect, music):
    x = music / 32768
    x[:3] = x[-1] = np.nan
    x[500:510, 1] = -np.inf
    assert detect(x) == [Gap(0, 3, None, "nan"), Gap(500, 510, (1,), "nan"), Gap(88199, 88200, None, "nan")]


@pytest.mark.parametrize(
    ("dtype", "scale", "mark"),
    [(np.int16, 1, -(2**15)), (np.int32, 1, -(2**31)), (np.float32, 2**-15, -1), (float, 1, -(2**31))],
)
def test_the_most_negative_value(detect, music, dtype, scale, mark):
    x = (music * scale).astype(dtype)
    x[10000] = x[20000:20500, 0] = mark
    assert detect(x) == [Gap(10000, 10001, None, "sentinel"), Gap(20000, 20500, (0,), "sentinel")]


def test_the_most_negative_value_in_loud_sound(detect):
    x = pcm16(1.4 * chord(20000))
    x[10000:10002] = -32768
    assert detect(x) == [Gap(10000, 10002, None, "sentinel")]


@pytest.mark.parametrize(("dtype", "mark"), [(np.int16, 12345), (np.uint16, 65535), (np.float32, -999.9)])
def test_a_named_sentinel(detect, dtype, mark):
    x = SampleFormat.from_dtype(dtype).from_float(0.3 * chord(20000))
    x[7000:7003] = mark
    assert detect(x, sentinels=[mark]) == [Gap(7000, 7003, None, "sentinel")]


@pytest.mark.parametrize(("frames", "copies"), [(64, 1), (441, 1), (512, 3), (4096, 1)])
def test_repeated_buffer(detect, music, frames, copies):
    music[30000 : 30000 + copies * frames] = np.tile(music[30000 - frames : 30000], (copies, 1))
    assert detect(music) == [Gap(30000, 30000 + copies * frames, None, "repeat")]


def test_repeated_buffer_in_noise(detect):
    x = np.random.default_rng(0).normal(size=(40000, 2)) * [0, 0.1]
    x[20000:20256] = x[19744:20000]
    assert detect(x) == [Gap(20000, 20256, (1,), "repeat")]


def test_damaged_edges(detect, music):
    music[29970:30340] = np.random.default_rng(0).integers(2000, 9000, (370, 2))
    music[30000:30300] = 0
    assert detect(music) == [Gap(29970, 30340, None, "edges")]
    assert detect(music, kinds=["zeros"]) == [Gap(30000, 30300, None, "zeros")]


def test_a_gap_does_not_grow_to_its_neighbours(detect, music):
    starts = [30000, 30160, 30320]
    for start in starts:
        music[start : start + 100] = 0
    assert detect(music) == [Gap(start, start + 100, None, "zeros") for start in starts]


def test_inserted_silence(detect, music):
    x = np.insert(music, [30000] * 500, 0, axis=0)
    assert detect(x) == [Gap(30000, 30500, None, "inserted")]
    assert detect(x, kinds=["zeros"]) == [Gap(30000, 30500, None, "zeros")]


def test_whole_periods_of_a_tone_are_lost_rather_than_inserted(detect):
    x = pcm16(0.5 * np.sin(2 * np.pi * np.arange(48000) / 48))
    x[20010:20490] = 0
    assert detect(x, 48000) == [Gap(20010, 20490, None, "zeros")]


def test_splice(detect):
    x = pcm16(chord(60000, channels=2, noise=3e-5))
    assert detect(np.delete(x, slice(30000, 30700), axis=0)) == [Gap(30000, 30000, None, "splice")]


def test_splice_in_a_test_tone(detect):
    x = pcm16(0.5 * np.sin(2 * np.pi * np.arange(48000) / 48))
    assert detect(np.delete(x, slice(20010, 20266)), 48000) == [Gap(20010, 20010, None, "splice")]


@pytest.mark.skipif("MP3" not in sf.available_formats(), reason="libsndfile has no MP3")
def test_a_dropout_that_went_through_mp3(detect):
    x, file = chord(88200, channels=2), io.BytesIO()
    x[40000:40900] = 0
    sf.write(file, x, 44100, format="MP3")
    file.seek(0)
    [gap] = detect(sf.read(file)[0])
    assert gap.cause == "muted"
    # The codec smears each edge, so the gap takes in up to 4 ms more.
    assert 0 < 40000 - gap.start_frame < 176
    assert 0 < gap.stop_frame - 40900 < 176


def test_a_dropout_that_was_dithered(detect, music):
    music[40000:40900] = np.random.default_rng(0).integers(-1, 2, (900, 2))
    assert detect(music) == [Gap(40000, 40900, None, "muted")]


def test_long_dropouts_that_recur_are_no_rests(detect):
    x, starts = pcm16(chord(4 * 44100, channels=2)), (20000, 61000, 99000, 140000)
    for start in starts:
        x[start : start + 4410] = 0
    assert [(gap.start_frame, gap.stop_frame) for gap in detect(x)] == [(a, a + 4410) for a in starts]
