"""Carrying tags, chunks and the speaker layout from one family of containers to another."""

import re
import struct
from collections.abc import Container, Iterator

from burstmend._files.problems import warn

from .chunks import RIFF
from .info import Chunk, SoundInfo

Tags = dict[str, str]

FLAC_COMMENT = b"\4"  # FLAC numbers its blocks
_MASK_TAG = "waveformatextensible_channel_mask"
_FLAC_MASKS = {1: 0x4, 2: 0x3, 3: 0x7, 4: 0x33, 5: 0x607, 6: 0x60F, 7: 0x70F, 8: 0x63F}
_LAYOUT_IDS = {"AIFF": b"CHAN", "CAF": b"chan"}
_LAYOUT_BY_BITMAP = 1 << 16
_LAYOUT_MASKS = {100: 0x4, 101: 0x3, 108: 0x33, 113: 0x7, 115: 0x107, 117: 0x37, 121: 0x3F}
_FILLERS = (b"JUNK", b"junk", b"PAD ", b"FLLR")

# The common names are Vorbis's, which libsndfile uses too.
_INFO_IDS = {
    "title": b"INAM",
    "artist": b"IART",
    "album": b"IPRD",
    "comment": b"ICMT",
    "date": b"ICRD",
    "genre": b"IGNR",
    "tracknumber": b"ITRK",
    "copyright": b"ICOP",
    "software": b"ISFT",
}
_AIFF_IDS = {"title": b"NAME", "artist": b"AUTH", "copyright": b"(c) ", "comment": b"ANNO"}
_CAF_KEYS = {"comment": "comments", "tracknumber": "track number", "date": "recorded date"}
_SYNONYMS = (
    {key.decode().lower(): name for name, key in (*_INFO_IDS.items(), *_AIFF_IDS.items())}
    | {key: name for name, key in _CAF_KEYS.items()}
    | {"iprt": "tracknumber", "track": "tracknumber", "description": "comment", "encoder": "software"}
)
_CHUNK_NAMES = {b"\2": "application data", b"\5": "cue sheet", b"\6": "picture"}


def decode_text(data: bytes) -> str:
    try:
        return data.rstrip(b"\0").decode()
    except UnicodeDecodeError:
        return data.rstrip(b"\0").decode("cp1252", "replace")


def list_entries(payload: bytes) -> Iterator[tuple[bytes, bytes]]:
    at = 4
    while header := RIFF.unpack(payload[at : at + 8]):
        key, size = header
        yield key, payload[at + 8 : at + 8 + size]
        at += 8 + size
        at += size % 2 and payload[at : at + 1] == b"\0"


def _comment_entries(payload: bytes) -> Iterator[bytes]:
    at = 8 + int.from_bytes(payload[:4], "little")  # past the vendor and the count
    while size := int.from_bytes(payload[at : at + 4], "little"):
        yield payload[at + 4 : at + 4 + size]
        at += 4 + size


def _comment_block(entries: list[bytes]) -> Chunk:
    def counted(data: bytes) -> bytes:
        return struct.pack("<I", len(data)) + data

    body = b"".join(map(counted, entries))
    return Chunk(FLAC_COMMENT, counted(b"burstmend") + struct.pack("<I", len(entries)) + body)


def _tags_in(chunk: Chunk) -> Tags | None:
    """None if it is no chunk of tags."""
    if chunk.id == b"LIST" and chunk.payload.startswith(b"INFO"):
        pairs = list(list_entries(chunk.payload))
    elif chunk.id in _AIFF_IDS.values():
        pairs = [(chunk.id, chunk.payload)]
    elif chunk.id == b"info":
        strings = chunk.payload[4:].split(b"\0")
        pairs = list(zip(strings[::2], strings[1::2], strict=False))
    elif chunk.id == FLAC_COMMENT:
        pairs = [entry.partition(b"=")[::2] for entry in _comment_entries(chunk.payload)]
    else:
        return None
    values: dict[str, list[str]] = {}
    for key, value in pairs:
        name = decode_text(key).lower()
        if name and value.strip(b"\0"):
            values.setdefault(_SYNONYMS.get(name, name), []).append(decode_text(value))
    return {name: "; ".join(texts) for name, texts in values.items()}


def layout_mask(chunks: list[Chunk]) -> int | None:
    """The WAV channel mask that an AIFF, CAF or FLAC file states, if it has one."""
    for chunk in chunks:
        if chunk.id in _LAYOUT_IDS.values() and len(chunk.payload) >= 8:
            layout, bitmap = struct.unpack_from(">II", chunk.payload)
            return bitmap if layout == _LAYOUT_BY_BITMAP else _LAYOUT_MASKS.get(layout >> 16)
        if chunk.id == FLAC_COMMENT:
            text = (_tags_in(chunk) or {}).get(_MASK_TAG, "")
            return int(text, 16) if re.fullmatch("0[xX][0-9a-fA-F]{1,8}", text) else None
    return None


def implied_flac_mask(channels: int) -> int | None:
    return _FLAC_MASKS.get(channels) if channels > 2 else None


def chunk_names(chunks: list[Chunk]) -> list[str]:
    """What to call these chunks when they are lost; nobody misses the fillers."""
    return [
        _CHUNK_NAMES.get(chunk.id) or f"{chunk.id[:4].decode('latin-1').strip()!a} chunk"
        for chunk in chunks
        if chunk.id not in _FILLERS
    ]


def warn_of_losses(name: str, lost: list[str]) -> None:
    if lost:
        warn(name, f"this output has no place for the input's {', '.join(list(dict.fromkeys(lost))[:12])}")


def _special_mask(info: SoundInfo) -> int | None:
    """The channel mask, unless it only says that mono is mono or stereo is stereo."""
    is_obvious = info.channels <= 2 and info.channel_mask == _FLAC_MASKS[info.channels]
    return None if is_obvious else info.channel_mask or None


def portable_tags(info: SoundInfo, family: str | None) -> tuple[Tags, list[str]]:
    """The tags, and the names of all else that cannot go into another family of containers."""
    tags, lost = dict(info.metadata.tags), []
    for chunk in info.metadata.chunks:
        if (found := _tags_in(chunk)) is not None:
            tags |= found
        elif chunk.id not in _LAYOUT_IDS.values() or info.metadata.channel_mask is None:
            lost += chunk_names([chunk])
    tags.pop(_MASK_TAG, None)
    if info.metadata.ambisonic or (family is None and _special_mask(info)):
        lost.append("speaker layout")
    return tags, lost


def unplaced(tags: Tags, places: Container[str]) -> list[str]:
    """The names of the tags that are not `in places`. Which program wrote the input is no loss."""
    return [f"{name!r} tag" for name in tags if name not in places and name != "software"]


def _without_layout(chunk: Chunk) -> Chunk:
    if chunk.id != FLAC_COMMENT:
        return chunk
    entries = _comment_entries(chunk.payload)
    return _comment_block([entry for entry in entries if not entry.lower().startswith(_MASK_TAG.encode())])


def chunks_for(family: str, info: SoundInfo, name: str) -> list[Chunk]:
    """The metadata as chunks of `family`, with a warning for what has no place there."""
    if info.metadata.family == family:
        if info.layout_fits:
            return list(info.metadata.chunks)
        return [
            _without_layout(chunk) for chunk in info.metadata.chunks if chunk.id not in _LAYOUT_IDS.values()
        ]
    (tags, lost), mask = portable_tags(info, family), _special_mask(info)
    chunks = []
    if family == "FLAC":
        if mask and mask != _FLAC_MASKS.get(info.channels):
            tags[_MASK_TAG] = f"0x{mask:04X}"
        chunks = [_comment_block([f"{key.upper()}={text}".encode() for key, text in tags.items()])]
    elif family == "CAF" and tags:
        strings = "".join(f"{_CAF_KEYS.get(key, key)}\0{text}\0" for key, text in tags.items())
        chunks = [Chunk(b"info", struct.pack(">I", len(tags)) + strings.encode())]
    elif family == "AIFF":
        chunks = [Chunk(_AIFF_IDS[key], text.encode()) for key, text in tags.items() if key in _AIFF_IDS]
        lost += unplaced(tags, _AIFF_IDS)
    elif family == "WAV":
        entries = [
            Chunk(_INFO_IDS[key], text.encode() + b"\0") for key, text in tags.items() if key in _INFO_IDS
        ]
        chunks = [Chunk(b"LIST", b"INFO" + RIFF.pack(entries))] if entries else []
        lost += unplaced(tags, _INFO_IDS)
    if mask and family in _LAYOUT_IDS:
        chunks.append(Chunk(_LAYOUT_IDS[family], struct.pack(">III", _LAYOUT_BY_BITMAP, mask, 0)))
    warn_of_losses(name, lost)
    return chunks
