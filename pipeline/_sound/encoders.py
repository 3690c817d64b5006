"""Encoding through libsndfile: FLAC, ALAC, the lossy formats and the rare ones."""

import os
from contextlib import suppress
from typing import BinaryIO

import soundfile

from burstmend.operators._errors import FileError
from burstmend.operators._samples import Samples

from . import flac
from .chunks import CAF
from .info import Chunk, SoundInfo
from .sinks import Sink
from .sndfile import open_sound_file
from .tags import chunk_names, chunks_for, portable_tags, unplaced, warn_of_losses

_WRITE_FRAMES = 16384  # the Vorbis encoder puts a whole block on the stack
_MAX_SMALL_FILE_BYTES = 2**31 - 1
_COMMON_TAGS = ("title", "artist", "album", "comment", "date", "genre", "tracknumber")
_TAGS = {"OGG": (*_COMMON_TAGS, "copyright", "license"), "MP3": _COMMON_TAGS}
_RESTRICTIONS = {
    "FLAC": "FLAC takes up to 8 channels and 655350 Hz",
    "OPUS": "Opus takes up to 255 channels at 8, 12, 16, 24 or 48 kHz",
    "MP3": "MP3 takes 1 or 2 channels at the usual rates from 8 to 48 kHz",
    "VORBIS": "Vorbis takes up to 255 channels and 200 kHz",
}


def _refusal(name: str, container: str, subtype: str, info: SoundInfo, fallback: str = "") -> FileError:
    reason = _RESTRICTIONS.get(subtype) or _RESTRICTIONS.get(container, fallback)
    return FileError(f"cannot write {name} with {info.channels} channels at {info.rate} Hz: {reason}")


class EncoderSink(Sink):
    def __init__(self, file: BinaryIO, name: str, container: str, subtype: str, info: SoundInfo) -> None:
        if container == "OGG" and (info.rate > 200_000 or info.channels > 255):  # libsndfile would crash
            raise _refusal(name, container, subtype, info)
        self._file, self._name, self._container = file, name, container
        self._known_chunks = len(info.metadata.chunks)
        self._chunks: list[Chunk] = []
        tags: dict[str, str] = {}
        if container in ("FLAC", "CAF"):
            self._chunks = chunks_for(container, info, name)
        else:
            tags, lost = portable_tags(info, None)
            warn_of_losses(name, lost + unplaced(tags, _TAGS.get(container, ())))
        if container == "FLAC":
            if any(len(chunk.payload) > flac.MAX_BLOCK_BYTES for chunk in self._chunks):
                raise FileError(f"cannot write {name}: the tags exceed FLAC's 16 MiB")
            file.write(bytes(flac.room_for(self._chunks)))
            file.flush()
        try:
            self._sound = open_sound_file(
                file.fileno(), "w", info.rate, info.channels, subtype, format=container
            )
            for key in _TAGS.get(container, ()):
                if tags.get(key):
                    setattr(self._sound, key, tags[key])
        except soundfile.LibsndfileError as error:
            self._check_for_room()
            raise _refusal(name, container, subtype, info, error.error_string) from error

    def _check_for_room(self) -> None:
        """libsndfile hides why a write failed, and at the end even that it did. One more byte tells."""
        descriptor = self._file.fileno()
        end = os.lseek(descriptor, 0, os.SEEK_END)
        os.write(descriptor, b"\0")
        os.ftruncate(descriptor, end)

    def write(self, block: Samples) -> None:
        try:
            for start in range(0, len(block), _WRITE_FRAMES):
                self._sound.write(block[start : start + _WRITE_FRAMES])
        except (soundfile.LibsndfileError, AssertionError) as error:  # soundfile asserts that all was written
            self._check_for_room()
            raise FileError(f"cannot write {self._name}: the encoder failed: {error}") from error

    def finish(self, info: SoundInfo) -> None:
        if not self._sound.frames and self._container in (
            "FLAC",
            *_TAGS,
        ):  # the encoder would write no header
            raise FileError(f"cannot write {self._name}: there are no samples")
        self._sound.close()
        self._check_for_room()
        size = self._file.seek(0, os.SEEK_END)
        if self._container == "FLAC":
            flac.insert_blocks(self._file, self._chunks)
        elif self._container == "CAF":
            self._file.write(CAF.pack(self._chunks))
        elif self._container not in _TAGS and size > _MAX_SMALL_FILE_BYTES:
            raise FileError(f"cannot write {self._name}: {self._container} holds at most 2 GiB; use .wav")
        warn_of_losses(self._name, chunk_names(info.metadata.chunks[self._known_chunks :]))

    def release(self) -> None:
        with suppress(soundfile.LibsndfileError):
            self._sound.close()
