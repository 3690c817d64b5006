"""Never a silently empty or short result, and never a crash."""

import io
import struct
from contextlib import suppress

import numpy as np
import pytest
import soundfile as sf
from formats.helpers import (
    RATE,
    chunk,
    music,
    no_other_warnings,
    noting_warnings,
    piped,
    read,
    saved,
    warns,
    wav_bytes,
    write,
)
from hypothesis import given, settings
from hypothesis import strategies as st

from burstmend._files.source import Source
from burstmend._sound import chunks
from burstmend._sound.info import MAX_CHUNKS, Chunk
from burstmend.operators._errors import BurstmendError, FileError

pytestmark = no_other_warnings
SAMPLES = music()
XML = chunk(b"iXML", b"<a/>")


@pytest.fixture(params=["file", "pipe"])
def read_bytes(request, tmp_path):
    def from_pipe(data):
        with piped(data) as pipe:
            return read(pipe)

    return from_pipe if request.param == "pipe" else lambda data: read(saved(tmp_path / "a", data))


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged") / "file"


def encoded(samples, container, subtype="PCM_16"):
    file = io.BytesIO()
    sf.write(file, samples, RATE, subtype, format=container)
    return file.getvalue()


@pytest.mark.parametrize("size", [0, 4, 4000, 4001, 12000])
@pytest.mark.parametrize("after", [b"", XML])
def test_a_crashed_recorder(tmp_path, size, after):
    with warns(f"counts only {size // 4} frames.* recovered all .*frame 3001"):
        samples, info = read(saved(tmp_path / "a.wav", wav_bytes(SAMPLES, data_size=size, after=after)))
    assert np.array_equal(samples, SAMPLES) and info.frames == 3001
    assert len(info.metadata.chunks) == bool(after)


def test_both_sizes_as_of_the_last_update(read_bytes):
    with warns("recovered all"):
        assert np.array_equal(read_bytes(wav_bytes(SAMPLES[:1000]) + SAMPLES[1000:].tobytes())[0], SAMPLES)


@pytest.mark.parametrize("decoy", [b"abcd\x10\0\0\0", bytes(5000), b"TAG!", b"~~~~\0\0\0\0"])
def test_samples_that_look_like_something_else(read_bytes, decoy):
    with warns("recovered all"):
        samples, _ = read_bytes(wav_bytes(SAMPLES) + decoy + SAMPLES.tobytes())
    assert samples.tobytes() == SAMPLES.tobytes() + decoy + SAMPLES.tobytes()


@pytest.mark.parametrize(
    ("container", "marker", "skip", "width"),
    [("AIFF", b"SSND", 4, 4), ("CAF", b"data", 4, 8), ("W64", b"data", 16, 8), ("RF64", b"ds64", 8, 24)],
)
def test_crashes_in_other_containers(tmp_path, container, marker, skip, width):
    data = bytearray(encoded(SAMPLES[:3000], container))
    at = data.index(marker) + skip
    data[at : at + width] = bytes(width)
    with warns("recovered all"):
        assert np.array_equal(read(saved(tmp_path / "a", data))[0], SAMPLES[:3000])


def test_a_crashed_dictaphone(tmp_path, read_bytes):
    data = encoded(SAMPLES, "WAV", "IMA_ADPCM")
    at = data.index(b"data") + 4
    with warns("read the .* that are there"):
        samples, _ = read_bytes(data[:at] + struct.pack("<I", 512) + data[at + 4 :])
    assert np.array_equal(samples, sf.read(io.BytesIO(data), dtype="int16")[0])


@pytest.mark.parametrize("container", ["WAV", "RF64", "W64", "AIFF", "CAF"])
def test_a_cut_file_says_where_it_ends(read_bytes, container):
    with warns(r"ends at 0.042 s \(frame 1999\) instead of .*frame 3000"):
        samples, _ = read_bytes(encoded(SAMPLES[:3000], container)[:-4001])
    assert np.array_equal(samples, SAMPLES[:1999])


@pytest.mark.parametrize(
    ("container", "subtype"),
    [("FLAC", "PCM_16"), ("OGG", "VORBIS"), ("OGG", "OPUS"), ("MP3", None), ("AU", "PCM_16")],
)
def test_cut_and_doubled_compressed_files(tmp_path, container, subtype):
    data = encoded(music(3 * RATE), container, subtype)
    whole, _ = read(saved(tmp_path / "a", data))
    with warns("cut off") as said:
        part, _ = read(saved(tmp_path / "a", data[: len(data) * 3 // 4]), 65536)
    assert len(whole) // 4 < len(part) < len(whole)
    intact = len(part) - (1152 if container == "MP3" else 0)  # an MP3 frame decodes even if it is cut
    assert np.array_equal(part[:intact], whole[:intact])
    assert f"frame {len(part)}" in str(said[0].message)
    if container == "AU":
        with warns("more bytes are left out"):
            read(saved(tmp_path / "a", 3 * data))
    else:
        assert len(read(saved(tmp_path / "a", 3 * data))[0]) >= 3 * len(whole)


def test_a_cut_array(tmp_path):
    data = write(tmp_path / "a.npy", SAMPLES).read_bytes()
    with warns("frame 2001"):
        assert np.array_equal(read(saved(tmp_path / "b.npy", data[:-4000]), rate=RATE)[0], SAMPLES[:2001])


def test_flac_goes_on_after_damage_and_keeps_its_timing(tmp_path):
    clean = music(100_000)
    data = bytearray(encoded(clean, "FLAC"))
    data[len(data) // 4] ^= 1
    data[len(data) // 2 : len(data) // 2 + 20000] = bytes(20000)
    with warns("damaged in 2 places"):
        samples, _ = read(saved(tmp_path / "a.flac", data))
    changed = (samples != clean).any(axis=1)
    assert not samples[changed].any() and changed.sum() <= 4 * 4096 and not changed[-20000:].any()


def test_flac_that_was_streamed_has_no_length(tmp_path):
    data = bytearray(encoded(music(30000), "FLAC"))
    data[22:42] = bytes(20)  # the length and the checksum
    samples, info = read(saved(tmp_path / "a.flac", data))
    assert info.frames is None and np.array_equal(samples, music(30000))
    with warns("cut off"):
        read(saved(tmp_path / "a.flac", data[:-5000]))


@pytest.mark.parametrize(
    ("trailer", "message"),
    [
        (b"TAG" + bytes(125), "no whole chunk"),
        (XML[:-1], "no whole chunk"),
        (wav_bytes(SAMPLES), "a second recording"),
    ],
    ids=["tag", "cut chunk", "second file"],
)
def test_trailers_are_not_taken_for_sound(read_bytes, trailer, message):
    with warns(message):
        assert np.array_equal(read_bytes(wav_bytes(SAMPLES) + trailer)[0], SAMPLES)


@pytest.mark.parametrize("padding", [300, 4097, 3_000_000])
@pytest.mark.parametrize("after", [b"", XML])
def test_zeros_after_a_correct_file_are_not_sound(read_bytes, padding, after):
    assert np.array_equal(read_bytes(wav_bytes(SAMPLES, after=after) + bytes(padding))[0], SAMPLES)


@pytest.mark.parametrize("container", ["RF64", "W64", "AIFF", "CAF"])
def test_zeros_after_other_containers(read_bytes, container):
    assert np.array_equal(read_bytes(encoded(SAMPLES, container) + bytes(50_000))[0], SAMPLES)


def test_chunks_after_the_zeros_are_kept(tmp_path):
    samples, info = read(saved(tmp_path / "a.wav", wav_bytes(SAMPLES, after=bytes(9000) + XML)))
    assert np.array_equal(samples, SAMPLES) and info.metadata.chunks[0].id == b"iXML"


def test_no_samples_is_said_aloud(read_bytes):
    with warns("holds no samples"):
        assert read_bytes(wav_bytes(SAMPLES[:0], after=XML))[0].shape == (0, 2)
    with pytest.raises(FileError, match="header breaks off"):
        read_bytes(wav_bytes(SAMPLES)[:30])


def test_limits(read_bytes):
    with pytest.raises(FileError, match="10000 chunks"):
        read_bytes(wav_bytes(SAMPLES, before=chunk(b"tiny", b"") * (MAX_CHUNKS + 1)))
    with pytest.raises(FileError, match=r"256 MiB|breaks off"):
        read_bytes(wav_bytes(SAMPLES, before=b"huge\0\0\0\x70"))
    with pytest.raises(FileError, match="1 to 1024, not 1025"):
        read_bytes(wav_bytes(np.zeros((2, 1025))))


chunk_lists = st.lists(
    st.builds(
        Chunk, st.sampled_from([b"bext", b"LIST", b"Qq 1", b"(c) "]), st.binary(max_size=21), st.just(False)
    ),
    max_size=5,
)


@settings(max_examples=100)
@given(
    st.sampled_from([chunks.RIFF, chunks.RIFX, chunks.W64, chunks.AIFF, chunks.CAF]),
    chunk_lists,
    st.integers(0, 60),
)
def test_the_walker_returns_the_whole_chunks_that_were_packed(scratch, dialect, packed, cut):
    data = dialect.pack(packed)
    data = data[: max(len(data) - cut, 0)]
    ends = [
        len(dialect.pack(packed[:i])) + dialect.header.size + len(c.payload) for i, c in enumerate(packed)
    ]
    with piped(data) as pipe:
        for path in saved(scratch, data), pipe:
            with open(path, "rb") as file:
                assert (
                    chunks.walk(Source(file, "x"), dialect) == packed[: sum(end <= len(data) for end in ends)]
                )


@settings(max_examples=100)
@given(chunk_lists, chunk_lists, st.integers(1, 300))
def test_any_chunks_leave_the_samples_alone(scratch, before, after, frames):
    data = wav_bytes(SAMPLES[:frames], before=chunks.RIFF.pack(before), after=chunks.RIFF.pack(after))
    with piped(data) as pipe:
        for path in saved(scratch, data), pipe:
            samples, info = read(path)
            assert np.array_equal(samples, SAMPLES[:frames])
            assert [found[:2] for found in info.metadata.chunks] == [given[:2] for given in before + after]


@pytest.mark.slow
@settings(max_examples=300)
@given(
    st.sampled_from(["wav", "rf64", "w64", "aiff", "aifc", "caf", "flac", "npy", "mov", "mka"]),
    st.dictionaries(st.integers(4, 130), st.sampled_from([0, 1, 3, 0x40, 0x7F, 0x80, 0xFF]), max_size=6),
    st.none() | st.integers(1, 200),
    st.booleans(),
)
def test_mangled_headers_give_samples_or_a_clear_error(scratch, suffix, changes, length, through_pipe):
    data = bytearray(write(scratch.with_suffix(f".{suffix}"), SAMPLES[:200], overwrite=True).read_bytes())
    for at, value in changes.items():
        data[at] = value
    with noting_warnings() as said, piped(data[:length]) as pipe, suppress(BurstmendError):
        samples, info = read(
            pipe if through_pipe else saved(scratch, data[:length]), rate=RATE if suffix == "npy" else None
        )
        assert samples.shape[1] == info.channels and (len(samples) or said)
