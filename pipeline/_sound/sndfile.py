"""Decoding through libsndfile: the compressed formats and the rare ones."""

import os
import re
import shutil
import threading
from collections.abc import Generator
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from burstmend._files.problems import UnreadableError, position, warn, warn_cut_off
from burstmend._files.source import Source
from burstmend.operators._samples import SampleFormat, Samples

from .info import Blocks, Decoder, Metadata, SoundInfo
from .pcm import SAMPLE_FORMATS

LOSSY_SUBTYPES = ("VORBIS", "OPUS", "MPEG_LAYER_I", "MPEG_LAYER_II", "MPEG_LAYER_III")
_UNKNOWN_FRAMES = 2**62
_MP3_READ_FRAMES = 1152  # a read that fails yields nothing, so each is short
_UNREAD_BYTES_OF_NOTE = 4096  # fewer are a tag or padding
_MAX_OGG_PAGE_BYTES = 65_307
_LOGGED_CUT = re.compile(r"Data Size.*should be")


def sample_format_of(subtype: str) -> SampleFormat:
    if subtype in LOSSY_SUBTYPES:
        return SampleFormat(np.dtype(np.float32), lossy=True)
    if subtype in ("ALAC_20", "ALAC_24", "DWVW_24"):
        return SampleFormat(np.dtype(np.int32), int(subtype[-2:]))
    return SAMPLE_FORMATS.get(subtype, SAMPLE_FORMATS["PCM_16"])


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


def open_from_start(source: Source) -> Any:
    import soundfile

    source.file.flush()
    os.lseek(source.file.fileno(), 0, os.SEEK_SET)
    try:
        return open_sound_file(source.file.fileno())
    except soundfile.LibsndfileError as error:
        reason = error.error_string.rstrip(".")
        # What it says of any file that its MP3 decoder, the last resort, rejects.
        raise UnreadableError("format not recognised" if "not exist" in reason else reason.lower()) from error


def describe(sound: Any) -> SoundInfo:
    if sound.subtype == "ALAC_32":
        raise UnreadableError("libsndfile garbles loud passages of 32-bit ALAC")
    return SoundInfo(
        sound.samplerate,
        sound.channels,
        sample_format_of(sound.subtype),
        sound.frames if sound.frames < _UNKNOWN_FRAMES else None,
        sound.format,
        sound.subtype,
        Metadata(tags=sound.copy_metadata()),
    )


def read_blocks(
    sound: Any, info: SoundInfo, block_frames: int, done: int = 0
) -> Generator[Samples, None, tuple[int, bool]]:
    """Read on from frame `done`. Returns the frame that was reached, and whether the decoder failed there."""
    import soundfile

    step, failed = _MP3_READ_FRAMES if sound.format == "MP3" else block_frames, False
    while not failed:
        block, filled = np.empty((block_frames, info.channels), info.sample_format.dtype), 0
        try:
            while filled < block_frames and (count := len(sound.read(out=block[filled : filled + step]))):
                filled += count
        except soundfile.LibsndfileError:
            failed = True
            with suppress(soundfile.LibsndfileError):
                filled = max(filled, sound.tell() - done)  # what was decoded before the fault
        if not filled:
            break
        done += filled
        yield block[:filled]
    return done, failed


def unread_bytes(source: Source) -> int:
    descriptor = source.file.fileno()
    return os.fstat(descriptor).st_size - os.lseek(descriptor, 0, os.SEEK_CUR)


def warn_of_ending(name: str, info: SoundInfo, done: int, is_broken: bool, unread: int) -> None:
    if unread > _UNREAD_BYTES_OF_NOTE:
        warn(
            name,
            f"decoding ends at {position(done, info.rate)}, and {unread} more bytes are left out; "
            "if they are sound, pipe the file in through ffmpeg",
        )
    elif info.frames is not None and done < info.frames:
        warn_cut_off(name, done, info.frames, info.rate)
    elif is_broken and done != info.frames:
        warn(name, f"cut off or damaged: it cannot be decoded past {position(done, info.rate)}")


def id3_bytes(source: Source) -> int:
    """The size of the tag at the source's position, if there is one."""
    start = source.peek(10)
    return (
        10 + sum(byte << 7 * place for place, byte in enumerate(start[:5:-1])) if start[:3] == b"ID3" else 0
    )


def _open_piped(source: Source, start: int, stack: ExitStack) -> Any:
    """In a file, libsndfile guesses an MP3's length from the first frame and stops there; not in a pipe."""
    import soundfile

    outlet, inlet = os.pipe()

    def feed() -> None:
        with suppress(OSError), open(inlet, "wb") as pipe:
            source.file.seek(0, os.SEEK_END)  # forgets a position that libsndfile has moved
            source.file.seek(start)
            shutil.copyfileobj(source.file, pipe)

    feeder = threading.Thread(target=feed, daemon=True)
    feeder.start()
    stack.callback(feeder.join)
    try:
        return stack.enter_context(open_sound_file(outlet))
    except soundfile.LibsndfileError as error:
        raise UnreadableError("its first MP3 frame is damaged") from error
    finally:
        os.close(outlet)


def _is_cut(sound: Any, tail: bytes) -> bool:
    """libsndfile fits the length of these to what is there, and says nothing."""
    if sound.format != "OGG":
        return sound.format == "AU" and bool(_LOGGED_CUT.search(sound.extra_info))
    page = tail[tail.rfind(b"OggS\0") :]
    ends_stream = len(page) > 26 and page[5] & 4
    return not ends_stream or len(page) < 27 + page[26] + sum(page[27 : 27 + page[26]])


def open_decoder(source: Source, stack: ExitStack) -> Decoder:
    source.seek(0)
    start = id3_bytes(source)
    states_length = re.search(b"Xing|Info", source.peek(2048, start))
    tail = source.peek(_MAX_OGG_PAGE_BYTES, max((source.size or 0) - _MAX_OGG_PAGE_BYTES, 0))
    sound = stack.enter_context(open_from_start(source))
    info, is_cut = describe(sound), _is_cut(sound, tail)
    if sound.format == "MP3" and not states_length:
        sound = _open_piped(source, start, stack)
        info = replace(describe(sound), metadata=info.metadata)

    def blocks(block_frames: int) -> Blocks:
        done, failed = yield from read_blocks(sound, info, block_frames)
        unread = unread_bytes(source) if info.container in ("OGG", "MP3", "AU") else 0
        if is_cut:
            warn_cut_off(source.name, done, None, info.rate)
        elif info.container == "OGG" and done < (info.frames or 0):
            lost = ((info.frames or 0) - done) / info.rate
            warn(source.name, f"damaged pages were skipped, so that it is shorter by {lost:.3f} s")
        else:
            warn_of_ending(source.name, info, done, failed, unread)

    return Decoder(info, blocks)
