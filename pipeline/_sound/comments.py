"""The bytes of tags: RIFF lists, Vorbis comments, and FLAC's pictures."""

import io
import re
import struct
from collections.abc import Iterator

from .chunks import RIFF
from .info import Chapter, Chunk, Picture, Tags

# FLAC numbers its blocks.
FLAC_COMMENT = b"\4"
FLAC_PICTURE = b"\6"
# An MP3's tags are held as chunks too. The first is also what WAV calls its ID3 chunk.
ID3_TAG = b"id3 "
ID3V1_TAG = b"TAG "
APE_TAG = b"APE "
_ID3_HEADER_BYTES = 10
_ID3_HAS_FOOTER = 0x10


def decode_text(data: bytes) -> str:
    try:
        return data.rstrip(b"\0").decode()
    except UnicodeDecodeError:
        return data.rstrip(b"\0").decode("cp1252", "replace")


def id3_bytes(start: bytes) -> int:
    """The size of the ID3 tag that begins with these 10 bytes, or 0 if none does."""
    if len(start) < _ID3_HEADER_BYTES or not start.startswith(b"ID3"):
        return 0
    size = 0
    for byte in start[6:_ID3_HEADER_BYTES]:
        size = size << 7 | byte & 0x7F
    return size + _ID3_HEADER_BYTES * (2 if start[5] & _ID3_HAS_FOOTER else 1)


def list_entries(payload: bytes) -> Iterator[tuple[bytes, bytes]]:
    """The id and the payload of each entry of a RIFF `LIST` chunk."""
    at = 4  # past the list's type
    while header := RIFF.unpack(payload[at : at + 8]):
        key, size = header
        yield key, payload[at + 8 : at + 8 + size]
        at += 8 + size
        if size % 2 and payload[at : at + 1] == b"\0":  # some programs forget the pad byte
            at += 1


def comment_entries(payload: bytes) -> Iterator[bytes]:
    """Each NAME=text of a Vorbis comment."""
    at = 8 + int.from_bytes(payload[:4], "little")  # past the vendor and the count
    while size := int.from_bytes(payload[at : at + 4], "little"):
        yield payload[at + 4 : at + 4 + size]
        at += 4 + size


def comment_block(entries: list[bytes]) -> Chunk:
    def counted(data: bytes) -> bytes:
        return struct.pack("<I", len(data)) + data

    body = b"".join(map(counted, entries))
    return Chunk(FLAC_COMMENT, counted(b"burstmend") + struct.pack("<I", len(entries)) + body)


def pack_picture(picture: Picture) -> bytes:
    def counted(data: bytes) -> bytes:
        return struct.pack(">I", len(data)) + data

    names = counted(picture.mime.encode()) + counted(picture.description.encode())
    size = struct.pack(">II8x", picture.width, picture.height)  # the colours may be left unstated
    return struct.pack(">I", picture.kind) + names + size + counted(picture.data)


def unpack_picture(payload: bytes) -> Picture:
    block = io.BytesIO(payload)

    def number() -> int:
        return int.from_bytes(block.read(4))

    kind = number()
    mime = decode_text(block.read(number()))
    description = decode_text(block.read(number()))
    width = number()
    height = number()
    block.read(8)  # the colours
    return Picture(block.read(number()), mime, kind, description, width, height)


def chapter_tags(chapters: tuple[Chapter, ...]) -> Tags:
    """Vorbis comments hold a chapter as CHAPTER001=00:01:30.000 and CHAPTER001NAME=its title."""
    tags = {}
    for number, chapter in enumerate(chapters, 1):
        minutes, milliseconds = divmod(round(1000 * chapter.start_seconds), 60_000)
        tags[f"chapter{number:03}"] = f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"
        if chapter.title:
            tags[f"chapter{number:03}name"] = chapter.title
    return tags


def take_chapters(tags: Tags, total_seconds: float) -> tuple[Chapter, ...]:
    """Remove from `tags` the ones that `chapter_tags` makes. Each chapter ends where the next starts."""
    starts = []
    for name in [name for name in tags if re.fullmatch(r"chapter\d+", name)]:
        if match := re.fullmatch(r"(\d{1,4}):(\d\d):(\d\d(?:\.\d+)?)", tags[name]):
            del tags[name]
            seconds = 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3])
            starts.append((seconds, tags.pop(f"{name}name", "")))
    starts.sort()
    stops = [*(seconds for seconds, _ in starts[1:]), total_seconds]
    return tuple(Chapter(start, stop, title) for (start, title), stop in zip(starts, stops, strict=False))
