"""FLAC's metadata blocks, most of which libsndfile drops."""

from contextlib import ExitStack
from dataclasses import replace
from typing import BinaryIO

from . import sndfile
from .info import MAX_CHUNKS, MAX_METADATA_BYTES, Chunk, Decoder, Metadata
from .problems import UnreadableError
from .source import Source
from .tags import implied_flac_mask, layout_mask

MAGIC = b"fLaC"
_STREAM_INFO, _PADDING, _SEEK_TABLE = b"\0", b"\1", b"\3"  # these describe one encoding of the samples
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
    start, skip = source.peek(10), 0
    if start.startswith(b"ID3"):
        skip = 10 + sum(byte << 7 * place for place, byte in enumerate(start[:5:-1]))
    return skip if source.peek(4, skip) == MAGIC else None


def open_decoder(source: Source, start: int, stack: ExitStack) -> Decoder:
    source.seek(start + len(MAGIC))
    kept = [
        block for block in _read_blocks(source.file) if block.id not in (_STREAM_INFO, _PADDING, _SEEK_TABLE)
    ]
    info, blocks = sndfile.open_decoder(source, stack)
    mask = layout_mask(kept) or implied_flac_mask(info.channels)
    metadata = Metadata("FLAC", kept, layout_channels=info.channels, channel_mask=mask)
    return Decoder(replace(info, metadata=metadata), blocks)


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
