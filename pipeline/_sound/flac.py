"""FLAC's metadata blocks, which a copy keeps as they are."""

import shutil
from dataclasses import replace
from typing import IO

from burstmend._files.problems import UnreadableError

from .comments import ID3_TAG, id3_bytes
from .info import MAX_CHUNKS, MAX_METADATA_BYTES, Chunk, Metadata, SoundInfo
from .origin import InputFile
from .tags import implied_flac_mask, layout_mask

MAGIC = b"fLaC"
_PADDING = b"\1"
_NOT_COPIED = (b"\0", _PADDING, b"\3")  # the stream info and the seek table describe one encoding
_LAST_BLOCK_FLAG = 0x80


def _read_blocks(file: IO[bytes]) -> list[Chunk]:
    """From just after the magic up to the first frame."""
    blocks: list[Chunk] = []
    start = file.tell()
    while len(header := file.read(4)) == 4:
        kind = bytes([header[0] & ~_LAST_BLOCK_FLAG])
        blocks.append(Chunk(kind, file.read(int.from_bytes(header[1:]))))
        if header[0] & _LAST_BLOCK_FLAG:
            break
        if len(blocks) > MAX_CHUNKS or file.tell() - start > MAX_METADATA_BYTES:
            raise UnreadableError(
                f"its metadata is beyond the limit of {MAX_CHUNKS} blocks and {MAX_METADATA_BYTES >> 20} MiB"
            )
    return blocks


def _write_head(file: IO[bytes], blocks: list[Chunk]) -> None:
    file.seek(0)
    file.write(MAGIC)
    for count, block in enumerate(blocks, 1):
        kind = block.id[0] | (_LAST_BLOCK_FLAG if count == len(blocks) else 0)
        file.write(bytes([kind]) + len(block.payload).to_bytes(3) + block.payload)


def with_own_blocks(info: SoundInfo, file: InputFile) -> SoundInfo:
    """`info`, with the file's blocks in place of what FFmpeg made of them."""
    tag_bytes = id3_bytes(file.read(0, 10))  # some taggers put an ID3 tag in front
    with file.open() as stream:
        stream.seek(tag_bytes + len(MAGIC))
        blocks = [block for block in _read_blocks(stream) if block.id not in _NOT_COPIED]
    metadata = Metadata(
        "FLAC",
        blocks,
        layout_channels=info.channels,
        channel_mask=layout_mask(blocks) or implied_flac_mask(info.channels),
        origin=info.metadata.origin,
    )
    if tag_bytes:  # FLAC has no such block, so all is translated as if from another container
        metadata = replace(metadata, family=None, chunks=[Chunk(ID3_TAG, file.read(0, tag_bytes)), *blocks])
    return replace(info, metadata=metadata)


def room_for(blocks: list[Chunk]) -> int:
    """How far into the file the encoder must start, so that `insert_blocks` need move no frame."""
    return sum(4 + len(block.payload) for block in blocks)


def insert_blocks(file: IO[bytes], blocks: list[Chunk]) -> None:
    """Move the encoder's header to the start of the file, and put `blocks` in place of its own."""
    file.seek(room_for(blocks) + len(MAGIC))
    stream_info, *others = _read_blocks(file)
    padding = [Chunk(_PADDING, bytes(len(other.payload))) for other in others]
    _write_head(file, [stream_info, *blocks, *padding])


def copy_with_blocks(encoded: IO[bytes], file: IO[bytes], blocks: list[Chunk]) -> None:
    """Copy a whole FLAC stream, with `blocks` in place of its own."""
    encoded.seek(len(MAGIC))
    stream_info = _read_blocks(encoded)[0]
    _write_head(file, [stream_info, *blocks])
    shutil.copyfileobj(encoded, file)
