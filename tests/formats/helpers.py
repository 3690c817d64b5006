"""Hand-made files, and short ways through the reader and the writer."""

import os
import shutil
import struct
import subprocess
import threading
import warnings
from contextlib import contextmanager, suppress

import numpy as np
import pytest
from support import chord, pcm16

from burstmend._sound import SoundInfo, open_reader, open_writer
from burstmend.operators._errors import BurstmendWarning
from burstmend.operators._samples import SampleFormat

RATE = 48000
needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
needs_sox = pytest.mark.skipif(not shutil.which("sox"), reason="needs sox")
needs_posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes and signals")
no_other_warnings = pytest.mark.filterwarnings("error::burstmend.operators._errors.BurstmendWarning")


def music(frames=3001, channels=2):
    return pcm16(chord(frames, RATE, channels))


def chunk(name, payload, pad=True):
    return name + struct.pack("<I", len(payload)) + payload + bytes(pad and len(payload) % 2)


def wav_bytes(samples, *, before=b"", after=b"", data_size=None, mask=None):
    channels, data = samples.shape[1], samples.astype("<i2").tobytes()
    fmt = struct.pack("<HIIHH", channels, RATE, 2 * RATE * channels, 2 * channels, 16)
    if mask is None:
        fmt = b"\1\0" + fmt
    else:
        pcm_guid = bytes.fromhex("0100000000001000800000aa00389b71")
        fmt = b"\xfe\xff" + fmt + struct.pack("<HHI", 22, 16, mask) + pcm_guid
    size = struct.pack("<I", len(data) if data_size is None else data_size)
    return chunk(b"RIFF", b"WAVE" + chunk(b"fmt ", fmt) + before + b"data" + size + data + after, pad=False)


def saved(path, data):
    path.write_bytes(data)
    return path


def read(path, block_frames=1000, **options):
    with open_reader(path, **options) as reader:
        nothing = np.empty((0, reader.info.channels), reader.info.sample_format.dtype)
        return np.concatenate([nothing, *reader.blocks(block_frames)]), reader.info


def info_for(samples, **fields):
    return SoundInfo(RATE, samples.shape[1], SampleFormat(samples.dtype), **fields)


def write(path, samples, info=None, **options):
    with open_writer(path, info or info_for(samples), **options) as writer:
        writer.write(samples)
    return path


def copy(source, output, **options):
    with open_reader(source, **options) as reader, open_writer(output, reader.info) as writer:
        for block in reader.blocks(1000):
            writer.write(block)
    return output


def warns(match):
    return pytest.warns(BurstmendWarning, match=match)


@contextmanager
def noting_warnings():
    with warnings.catch_warnings(record=True, action="always", category=BurstmendWarning) as noted:
        yield noted


@contextmanager
def piped(data):
    """The path of a pipe that delivers `data`."""
    if os.name != "posix":
        pytest.skip("needs /dev/fd")
    outlet, inlet = os.pipe()

    def feed():
        with suppress(BrokenPipeError), open(inlet, "wb") as pipe:
            pipe.write(data)

    feeder = threading.Thread(target=feed)
    feeder.start()
    try:
        yield f"/dev/fd/{outlet}"
    finally:
        os.close(outlet)
        feeder.join()


def ffmpeg(*arguments, **options):
    command = ["ffmpeg", "-v", "error", "-y", *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, timeout=60, **options).stdout
