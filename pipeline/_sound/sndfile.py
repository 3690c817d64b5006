"""Decoding through libsndfile: ADPCM, GSM and the rare containers."""

import os
import re
from contextlib import ExitStack, suppress
from functools import cache
from typing import Any

import numpy as np

from burstmend._files.problems import UnreadableError, position, warn, warn_cut_off
from burstmend._files.source import Source
from burstmend.operators._samples import SampleFormat

from .info import Blocks, Decoder, Metadata, SoundInfo
from .pcm import LOSSY_FORMAT, SAMPLE_FORMATS

_UNKNOWN_FRAMES = 2**62
_UNREAD_BYTES_OF_NOTE = 4096  # fewer are a tag or padding
_LOGGED_CUT = re.compile(r"Data Size.*should be")


def _sample_format_of(subtype: str) -> SampleFormat:
    if subtype.startswith("MPEG"):
        return LOSSY_FORMAT
    return SAMPLE_FORMATS.get("PCM_24" if subtype == "DWVW_24" else subtype, SAMPLE_FORMATS["PCM_16"])


@cache
def _sequential_sound_file() -> Any:
    import soundfile

    class Sequential(soundfile.SoundFile):
        """soundfile seeks after each read, which restarts some decoders."""

        def seekable(self) -> bool:
            return False

    return Sequential


def open_sound_file(descriptor: int, *arguments: Any, **options: Any) -> Any:
    """By descriptor, since an exception in a file object's callback would be printed and lost."""
    # libsndfile closes the descriptor when it fails, whatever it was told; so it gets its own.
    return _sequential_sound_file()(os.dup(descriptor), *arguments, **options)


def _open_from_start(source: Source) -> Any:
    import soundfile

    source.file.flush()
    os.lseek(source.file.fileno(), 0, os.SEEK_SET)
    try:
        return open_sound_file(source.file.fileno())
    except soundfile.LibsndfileError as error:
        reason = error.error_string.rstrip(".")
        # "File does not exist" is what it says of any file that its last resort, the MP3 decoder, rejects.
        raise UnreadableError("format not recognised" if "not exist" in reason else reason.lower()) from error


def _blocks(source: Source, sound: Any, info: SoundInfo, block_frames: int) -> Blocks:
    import soundfile

    frames = 0
    has_failed = False
    while not has_failed:
        block = np.empty((block_frames, info.channels), info.sample_format.dtype)
        count = 0
        try:
            count = len(sound.read(out=block))
        except soundfile.LibsndfileError:
            has_failed = True
            with suppress(soundfile.LibsndfileError):
                count = max(sound.tell() - frames, 0)  # what was decoded before the fault
        if not count:
            break
        frames += count
        yield block[:count]
    _warn_of_ending(source, sound, info, frames, has_failed)


def _warn_of_ending(source: Source, sound: Any, info: SoundInfo, frames: int, has_failed: bool) -> None:
    descriptor = source.file.fileno()
    unread_bytes = os.fstat(descriptor).st_size - os.lseek(descriptor, 0, os.SEEK_CUR)
    end = position(frames, info.rate)
    if info.container == "AU" and _LOGGED_CUT.search(sound.extra_info):
        warn_cut_off(source.name, frames, None, info.rate)  # libsndfile fits the length to what is there
    elif info.container == "AU" and unread_bytes > _UNREAD_BYTES_OF_NOTE:
        warn(source.name, f"decoding ends at {end}, and {unread_bytes} more bytes are left out")
    elif info.frames is not None and frames < info.frames:
        warn_cut_off(source.name, frames, info.frames, info.rate)
    elif has_failed and frames != info.frames:
        warn(source.name, f"cut off or damaged: it cannot be decoded past {end}")


def open_decoder(source: Source, stack: ExitStack) -> Decoder:
    sound = stack.enter_context(_open_from_start(source))
    info = SoundInfo(
        sound.samplerate,
        sound.channels,
        _sample_format_of(sound.subtype),
        sound.frames if sound.frames < _UNKNOWN_FRAMES else None,
        sound.format,
        sound.subtype,
        Metadata(tags=sound.copy_metadata()),
    )
    return Decoder(info, lambda block_frames: _blocks(source, sound, info, block_frames))
