"""Decoding through libsndfile: the compressed formats and the rare ones."""

import os
from contextlib import ExitStack
from functools import cache
from typing import Any

import numpy as np

from burstmend.operators._samples import SampleFormat

from .info import Blocks, Decoder, Metadata, SoundInfo
from .pcm import SAMPLE_FORMATS
from .problems import UnreadableError, position, warn
from .source import Source

LOSSY_SUBTYPES = ("VORBIS", "OPUS", "MPEG_LAYER_I", "MPEG_LAYER_II", "MPEG_LAYER_III")
_UNKNOWN_FRAMES = 2**62


def sample_format_of(subtype: str) -> SampleFormat:
    if subtype in LOSSY_SUBTYPES:
        return SampleFormat(np.dtype(np.float32), lossy=True)
    if subtype in ("ALAC_20", "ALAC_24", "DWVW_24"):
        return SampleFormat(np.dtype(np.int32), int(subtype[-2:]))
    return SAMPLE_FORMATS.get(subtype) or SAMPLE_FORMATS["PCM_32" if subtype == "ALAC_32" else "PCM_16"]


@cache
def _sequential_sound_file() -> Any:
    import soundfile

    class Sequential(soundfile.SoundFile):
        """soundfile seeks after each read. That restarts an MP3 decoder, and fails in a streamed FLAC."""

        def seekable(self) -> bool:
            return False

    return Sequential


def open_sound_file(descriptor: int, *arguments: Any, **options: Any) -> Any:
    """By descriptor, since an exception in a file object's callback would be printed and lost."""
    # libsndfile closes the descriptor when it fails, whatever it was told; so it gets its own.
    return _sequential_sound_file()(os.dup(descriptor), *arguments, **options)


def _blocks(sound: Any, info: SoundInfo, name: str, block_frames: int) -> Blocks:
    import soundfile

    done, failed = 0, False
    while not failed:
        block = np.empty((block_frames, info.channels), info.sample_format.dtype)
        try:
            block = sound.read(out=block)
        except soundfile.LibsndfileError:
            failed = True
            block = block[: max(sound.tell() - done, 0)]  # what was decoded before the fault
        if not len(block):
            break
        done += len(block)
        yield block
    if info.frames is not None and done < info.frames:
        warn(
            name,
            f"cut off: it ends at {position(done, info.rate)} instead of {position(info.frames, info.rate)}",
        )
    elif failed:
        warn(name, f"cut off: it cannot be decoded past {position(done, info.rate)}")


def open_decoder(source: Source, stack: ExitStack) -> Decoder:
    import soundfile

    source.file.flush()
    os.lseek(source.file.fileno(), 0, os.SEEK_SET)
    try:
        sound = stack.enter_context(open_sound_file(source.file.fileno()))
    except soundfile.LibsndfileError as error:
        raise UnreadableError(error.error_string.rstrip(".").lower()) from error
    info = SoundInfo(
        sound.samplerate,
        sound.channels,
        sample_format_of(sound.subtype),
        sound.frames if sound.frames < _UNKNOWN_FRAMES else None,
        sound.format,
        sound.subtype,
        Metadata(tags=sound.copy_metadata()),
    )
    return Decoder(info, lambda block_frames: _blocks(sound, info, source.name, block_frames))
