"""Chunks, tags and speaker layouts."""

import json
import struct
import subprocess
from dataclasses import replace

import numpy as np
import pytest
import soundfile as sf
from formats.helpers import (
    RATE,
    chunk,
    copy,
    ffmpeg,
    info_for,
    music,
    needs_ffmpeg,
    no_other_warnings,
    piped,
    read,
    saved,
    warns,
    wav_bytes,
    write,
)

from burstmend._sound import cue_regions, open_writer
from burstmend.operators._errors import FileError, ParameterError

pytestmark = no_other_warnings
BEXT = chunk(b"bext", b"take 7".ljust(603, b"\0"))
TAIL = (
    chunk(b"iXML", b"<a>b</a>\n") + chunk(b"cue ", bytes(4)) + chunk(b"LIST", b"adtl") + chunk(b"Zz 9", b"")
)
TAGS = {"title": "Café 7", "artist": "Field recorder", "comment": "wind"}


def probe(path):
    command = ["ffprobe", "-v", "error", "-show_streams", "-show_format", "-of", "json", path]
    found = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    return found["streams"], {key.lower(): text for key, text in found["format"].get("tags", {}).items()}


@pytest.mark.parametrize("mask", [None, 0, 0x600])
def test_a_wav_is_copied_byte_for_byte(tmp_path, mask):
    data = wav_bytes(music(), before=BEXT, after=TAIL, mask=mask)
    source = saved(tmp_path / "a.wav", data)
    assert copy(source, tmp_path / "b.wav").read_bytes() == data
    assert source.read_bytes() == data
    with piped(data) as pipe:
        assert copy(pipe, tmp_path / "c.wav").read_bytes() == data


@pytest.mark.parametrize("suffix", ["rf64", "bw64", "w64"])
def test_chunks_and_mask_go_through_the_64_bit_kin(tmp_path, suffix):
    source = saved(tmp_path / "a.wav", wav_bytes(music(), before=BEXT, after=TAIL, mask=0x600))
    middle = copy(source, tmp_path / f"b.{suffix}")
    output = copy(middle, tmp_path / "c.wav")
    assert BEXT in output.read_bytes() and TAIL in output.read_bytes()
    samples, info = read(output)
    assert info.channel_mask == 0x600 and np.array_equal(samples, music())


def test_chunks_without_their_pad_byte(tmp_path):
    data = wav_bytes(
        music(), before=chunk(b"note", b"odd", pad=False), after=chunk(b"iXML", b"x", pad=False) + BEXT
    )
    samples, info = read(saved(tmp_path / "a.wav", data))
    assert [found.id for found in info.metadata.chunks] == [b"note", b"iXML", b"bext"]
    assert np.array_equal(samples, music())


def test_peaks_and_checksums_of_the_old_samples_are_dropped(tmp_path):
    source = saved(
        tmp_path / "a.wav",
        wav_bytes(music(), before=chunk(b"PEAK", bytes(24)), after=chunk(b"MD5 ", bytes(16))),
    )
    assert copy(source, tmp_path / "b.wav").read_bytes() == wav_bytes(music())


@pytest.mark.parametrize("first", ["wav", "aiff", "caf", "flac"])
@pytest.mark.parametrize("second", ["wav", "aiff", "caf", "flac"])
def test_tags_cross_between_containers(tmp_path, first, second):
    with sf.SoundFile(tmp_path / "a.flac", "w", RATE, 2) as sound:
        for key, text in TAGS.items():
            setattr(sound, key, text)
        sound.write(music())
    output = copy(copy(tmp_path / "a.flac", tmp_path / f"b.{first}"), tmp_path / f"c.{second}")
    with sf.SoundFile(output) as sound:
        assert {key: getattr(sound, key) for key in TAGS} == TAGS
        assert np.array_equal(sound.read(dtype="int16"), music())


def test_tags_cross_into_and_out_of_ogg(tmp_path):
    source = saved(
        tmp_path / "a.wav", wav_bytes(music(), after=chunk(b"LIST", b"INFO" + chunk(b"INAM", b"Caf\xe9\0")))
    )
    with warns("lossy"):
        lossy = copy(source, tmp_path / "b.ogg")
    with sf.SoundFile(copy(lossy, tmp_path / "c.wav")) as sound:
        assert sound.title == "Café"


def test_what_has_no_place_is_named(tmp_path):
    source = saved(tmp_path / "a.wav", wav_bytes(music(), before=BEXT, after=TAIL))
    with warns("no place for the input's 'bext' chunk, 'iXML' chunk"):
        copy(source, tmp_path / "b.flac")
    with piped(wav_bytes(music(), after=TAIL)) as pipe, warns("'iXML' chunk"):
        copy(pipe, tmp_path / "b.aiff")


@needs_ffmpeg
def test_flac_keeps_its_picture_and_any_tag(tmp_path):
    ffmpeg(
        *("-i", write(tmp_path / "a.wav", music(20000)), "-f", "lavfi", "-i", "color=s=16x16:d=0.04"),
        *(
            "-map",
            0,
            "-map",
            1,
            "-c:v",
            "png",
            "-disposition:v",
            "attached_pic",
            "-metadata",
            "MICROPHONE=left",
        ),
        tmp_path / "a.flac",
    )
    output = copy(tmp_path / "a.flac", tmp_path / "b.flac")
    streams, tags = probe(output)
    assert [stream["codec_name"] for stream in streams] == ["flac", "png"] and tags["microphone"] == "left"
    assert np.array_equal(sf.read(output, start=12345, dtype="int16")[0], music(20000)[12345:])


@needs_ffmpeg
@pytest.mark.parametrize("suffix", ["wav", "w64", "aiff", "caf", "flac"])
def test_the_speaker_layout_crosses_between_containers(tmp_path, suffix):
    source = saved(tmp_path / "a.wav", wav_bytes(music(channels=3), mask=0xB))
    output = copy(source, tmp_path / f"b.{suffix}")
    assert probe(output)[0][0]["channel_layout"] == "2.1"
    assert read(copy(output, tmp_path / "c.wav"))[1].channel_mask == 0xB


@pytest.mark.parametrize("suffix", ["wav", "aiff", "caf", "flac"])
def test_a_layout_that_no_longer_fits_is_not_written(tmp_path, suffix):
    source = saved(tmp_path / "a.wav", wav_bytes(music(channels=3), mask=0xB))
    _, info = read(copy(source, tmp_path / f"b.{suffix}"))
    assert not read(write(tmp_path / f"c.{suffix}", music(), replace(info, channels=2)))[1].channel_mask


def test_fewer_valid_bits_and_a_fractional_rate_are_kept(tmp_path):
    samples = music().astype(np.int32) << 16
    info = info_for(samples, subtype="PCM_24")
    info = replace(
        info,
        rate=22255,
        sample_format=replace(info.sample_format, bits=20),
        metadata=replace(info.metadata, exact_rate=22254.545),
    )
    _, found = read(copy(write(tmp_path / "a.aiff", samples, info), tmp_path / "b.aiff"))
    assert (found.exact_rate, found.sample_format.bits) == (22254.545, 20)
    assert read(copy(tmp_path / "b.aiff", tmp_path / "c.wav"))[1].sample_format.bits == 20


def test_cue_regions_have_their_lengths_and_labels(tmp_path):
    points = b"".join(
        struct.pack("<II4s8xI", cue_id, 0, b"data", frame) for cue_id, frame in ((7, 900), (2, 40))
    )
    texts = chunk(b"ltxt", struct.pack("<II4s8x", 7, 60, b"rgn ")) + chunk(b"labl", b"\7\0\0\0coup\xe9\0")
    after = chunk(b"cue ", struct.pack("<I", 2**31) + points) + chunk(b"LIST", b"adtl" + texts)
    _, info = read(saved(tmp_path / "a.wav", wav_bytes(music(), after=after)))
    assert cue_regions(info) == [(40, 40, ""), (900, 960, "coupé")]
    assert cue_regions(info_for(music())) == []


def test_the_protection_header(tmp_path):
    info = info_for(music(), protection=b"first")
    with open_writer(tmp_path / "a.wav", info) as writer:
        writer.write(music())
        writer.set_protection(b"final")
        with pytest.raises(ParameterError, match="same length"):
            writer.set_protection(b"too long")
    with piped((tmp_path / "a.wav").read_bytes()) as pipe:
        samples, found = read(pipe)
    assert found.protection == b"final" and np.array_equal(samples, music())
    assert b"bmnd" not in write(tmp_path / "b.wav", samples, replace(found, protection=None)).read_bytes()
    with pytest.raises(FileError, match="FLAC cannot carry"):
        write(tmp_path / "a.flac", samples, info)
