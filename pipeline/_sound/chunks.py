"""Walking and packing the chunks of WAV, Wave64, AIFF and CAF files."""

import re
import struct
from dataclasses import dataclass
from typing import NamedTuple

from burstmend._files.problems import UnreadableError
from burstmend._files.source import Source

from .info import MAX_CHUNKS, MAX_METADATA_BYTES, Chunk, Metadata
from .pcm import Encoding

# Seeing one of these is proof enough of a chunk; four other letters may well be samples.
KNOWN_IDS = re.compile(
    rb"RIFF|fmt |fact|data|LIST|list|bext|iXML|axml|cue |smpl|inst|acid|cart|id3 |JUNK|junk|PEAK|levl|_PMX"
    rb"|FORM|COMM|SSND|MARK|INST|COMT|NAME|AUTH|ANNO|APPL|CHAN|ID3 |info|chan|pakt|free|mark|strg|uuid"
)
_PRINTABLE_ID = re.compile(rb"[ -~]{4}")


@dataclass(frozen=True)
class Dialect:
    """One family's way to frame a chunk."""

    header: struct.Struct
    alignment: int
    data_id: bytes = b"data"
    data_prefix_bytes: int = 0  # between the data chunk's header and its samples
    id_suffix: bytes = b""  # Wave64 stretches four letters to a GUID
    counted_header_bytes: int = 0  # and counts the header in the size

    def unpack(self, header: bytes) -> tuple[bytes, int] | None:
        """The id and the payload's size, if these bytes can start a chunk."""
        if len(header) < self.header.size:
            return None
        chunk_id, size = self.header.unpack(header)
        chunk_id = chunk_id.removesuffix(self.id_suffix)
        size -= self.counted_header_bytes
        if chunk_id == self.data_id:
            return chunk_id, max(size, 0)
        return (chunk_id, size) if size >= 0 and (self.id_suffix or _PRINTABLE_ID.match(chunk_id)) else None

    def start(self, chunk_id: bytes, size: int) -> bytes:
        full_id = chunk_id + self.id_suffix if len(chunk_id) == 4 else chunk_id
        return self.header.pack(full_id, size + self.counted_header_bytes)

    def padding(self, size: int) -> bytes:
        return bytes(-size % self.alignment)

    def pack(self, chunks: list[Chunk]) -> bytes:
        return b"".join(
            self.start(chunk.id, len(chunk.payload)) + chunk.payload + self.padding(len(chunk.payload))
            for chunk in chunks
        )

    def peek(self, source: Source, skip: int = 0) -> tuple[bytes, int] | None:
        return self.unpack(source.peek(self.header.size, skip))

    def padding_present(self, source: Source, size: int, skip: int = 0) -> int:
        """How many bytes pad the chunk that ends `skip` bytes on. Some programs forget them."""
        due = -size % self.alignment
        return 0 if not due or KNOWN_IDS.match(source.peek(4, skip)) else due


RIFF = Dialect(struct.Struct("<4sI"), 2)
RIFX = Dialect(struct.Struct(">4sI"), 2)
W64 = Dialect(
    struct.Struct("<16sQ"), 8, id_suffix=bytes.fromhex("f3acd3118cd100c04f8edb8a"), counted_header_bytes=24
)
AIFF = Dialect(struct.Struct(">4sI"), 2, b"SSND", data_prefix_bytes=8)
CAF = Dialect(struct.Struct(">4sQ"), 1, data_prefix_bytes=4)


class Description(NamedTuple):
    """What a container's format chunk says. A compressed stream has no `encoding`."""

    container: str
    rate: float
    channels: int
    encoding: Encoding | None
    metadata: Metadata


def walk(source: Source, dialect: Dialect, *, after_data: bool = False) -> list[Chunk]:
    """Read chunks up to the samples, the end, or the first bytes that are no whole chunk."""
    chunks: list[Chunk] = []
    room = MAX_METADATA_BYTES
    while (header := dialect.peek(source)) and header[0] not in (dialect.data_id, b"RIFF", b"FORM"):
        chunk_id, size = header
        if source.size is not None and source.position + dialect.header.size + size > source.size:
            break
        room -= size
        if room < 0 or len(chunks) == MAX_CHUNKS:
            raise UnreadableError(
                f"its metadata is beyond the limit of {MAX_CHUNKS} chunks and {MAX_METADATA_BYTES >> 20} MiB"
            )
        if not source.peek(1, dialect.header.size + size - 1):
            break
        source.read(dialect.header.size)
        chunks.append(Chunk(chunk_id, source.read(size), after_data))
        source.read(dialect.padding_present(source, size))
    return chunks


def find(chunks: list[Chunk], chunk_id: bytes) -> bytes | None:
    return next((chunk.payload for chunk in chunks if chunk.id == chunk_id), None)


def require(chunks: list[Chunk], chunk_id: bytes, least_bytes: int) -> bytes:
    payload = find(chunks, chunk_id)
    if payload is None or len(payload) < least_bytes:
        raise UnreadableError(f"its {chunk_id.decode().strip()} chunk is missing or cut short")
    return payload
