"""FLAC: the metadata blocks that libsndfile drops, and the sound after a damaged frame."""

from bisect import bisect_left
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from burstmend._files.problems import UnreadableError, position, warn
from burstmend._files.source import Source

from . import sndfile
from .info import MAX_CHUNKS, MAX_METADATA_BYTES, Blocks, Chunk, Decoder, Metadata, SoundInfo
from .tags import implied_flac_mask, layout_mask

MAGIC = b"fLaC"
_PADDING = b"\1"
_NOT_COPIED = (b"\0", _PADDING, b"\3")  # the stream info and the seek table describe one encoding
_FIRST_PROBE_FRAMES = 1024
_LAST = 0x80
MAX_BLOCK_BYTES = 2**24 - 1


def _read_blocks(file: BinaryIO) -> list[Chunk]:
    """From just after the magic up to the first frame."""
    blocks, start = list[Chunk](), file.tell()
    while len(header := file.read(4)) == 4:
        blocks.append(Chunk(bytes([header[0] & ~_LAST]), file.read(int.from_bytes(header[1:]))))
        if header[0] & _LAST:
            break
        if len(blocks) > MAX_CHUNKS or file.tell() - start > MAX_METADATA_BYTES:
            raise UnreadableError(
                f"its metadata is beyond the limit of {MAX_CHUNKS} blocks and {MAX_METADATA_BYTES >> 20} MiB"
            )
    return blocks


def magic_position(source: Source) -> int | None:
    """Where the stream starts, if it is FLAC. Some taggers put an ID3 tag in front."""
    skip = sndfile.id3_bytes(source)
    return skip if source.peek(4, skip) == MAGIC else None


def _open_at(source: Source, frame: int) -> Any | None:
    """A new decoder at `frame`, if that can be decoded. One that has failed is of no more use."""
    import soundfile

    sound = sndfile.open_from_start(source)
    try:
        sound.seek(frame)
    except soundfile.LibsndfileError:
        sound.close()
        return None
    return sound


def _next_good_frame(source: Source, bad: int, frames: int) -> int | None:
    def is_good(frame: int) -> bool:
        if (sound := _open_at(source, frame)) is not None:
            sound.close()
        return sound is not None

    step = _FIRST_PROBE_FRAMES
    while bad < frames - 1:
        probe = min(bad + step, frames - 1)
        if is_good(probe):
            return bisect_left(range(probe), True, bad + 1, key=is_good)
        bad, step = probe, 2 * step
    return None


def _blocks(source: Source, sound: Any, info: SoundInfo, block_frames: int) -> Blocks:
    """Damaged frames become silence of their true length: a gap like any other."""
    done, holes = 0, []
    while sound is not None:
        with sound:
            done, failed = yield from sndfile.read_blocks(sound, info, block_frames, done)
        sound, unread = None, sndfile.unread_bytes(source)
        if failed and (good := _next_good_frame(source, done, info.frames or 0)):
            for start in range(done, good, block_frames):
                yield np.zeros((min(block_frames, good - start), info.channels), info.sample_format.dtype)
            holes.append(range(done, good))
            sound, done = _open_at(source, good), good
    if holes:
        lost, first = sum(map(len, holes)), position(holes[0].start, info.rate)
        where = f"at {first}" if len(holes) == 1 else f"in {len(holes)} places from {first} on"
        warn(source.name, f"damaged {where}: {lost} frames cannot be decoded, and are read as silence")
    sndfile.warn_of_ending(source.name, info, done, failed, unread)


def open_decoder(source: Source, start: int, stack: ExitStack) -> Decoder:
    source.seek(start + len(MAGIC))
    kept = [block for block in _read_blocks(source.file) if block.id not in _NOT_COPIED]
    sound = stack.enter_context(sndfile.open_from_start(source))
    mask = layout_mask(kept) or implied_flac_mask(sound.channels)
    metadata = Metadata("FLAC", kept, layout_channels=sound.channels, channel_mask=mask)
    info = replace(sndfile.describe(sound), metadata=metadata)
    return Decoder(info, lambda block_frames: _blocks(source, sound, info, block_frames))


def room_for(blocks: list[Chunk]) -> int:
    """How far into the file the encoder must start, so that `insert_blocks` need move no frame."""
    return sum(4 + len(block.payload) for block in blocks)


def insert_blocks(file: BinaryIO, blocks: list[Chunk]) -> None:
    """Move the encoder's header to the start of the file, and put `blocks` in place of its own."""
    file.seek(room_for(blocks) + len(MAGIC))
    stream_info, *others = _read_blocks(file)
    blocks = [stream_info, *blocks, *(Chunk(_PADDING, bytes(len(other.payload))) for other in others)]
    file.seek(0)
    file.write(MAGIC)
    for count, block in enumerate(blocks, 1):
        kind = block.id[0] | (_LAST if count == len(blocks) else 0)
        file.write(bytes([kind]) + len(block.payload).to_bytes(3) + block.payload)
