"""Carrying tags, pictures, chapters, chunks and the speaker layout between families of containers."""

import re
import struct
from collections.abc import Container

from burstmend._files.problems import warn

from .chunks import RIFF
from .comments import (
    APE_TAG,
    FLAC_COMMENT,
    FLAC_PICTURE,
    ID3_TAG,
    ID3V1_TAG,
    chapter_tags,
    comment_block,
    comment_entries,
    decode_text,
    list_entries,
    pack_picture,
    take_chapters,
    unpack_picture,
)
from .info import Chunk, Metadata, SoundInfo, Tags

MAX_FLAC_BLOCK_BYTES = 2**24 - 1
LAYOUT_IDS = {"AIFF": b"CHAN", "CAF": b"chan"}
_MASK_TAG = "waveformatextensible_channel_mask"
_FLAC_MASKS = {1: 0x4, 2: 0x3, 3: 0x7, 4: 0x33, 5: 0x607, 6: 0x60F, 7: 0x70F, 8: 0x63F}
_LAYOUT_BY_BITMAP = 1 << 16
_MASKS_BY_APPLE_LAYOUT = {100: 0x4, 101: 0x3, 108: 0x33, 113: 0x7, 115: 0x107, 117: 0x37, 121: 0x3F}
_FILLERS = (b"JUNK", b"junk", b"PAD ", b"FLLR")

# Our names for tags are Vorbis's, in lower case.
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
_CHUNK_NAMES = {b"\2": "application data", b"\5": "cue sheet", APE_TAG: "APE tag", ID3_TAG: "ID3 tag"}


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
        pairs = [entry.partition(b"=")[::2] for entry in comment_entries(chunk.payload)]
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
        if chunk.id in LAYOUT_IDS.values() and len(chunk.payload) >= 8:
            layout, bitmap = struct.unpack_from(">II", chunk.payload)
            return bitmap if layout == _LAYOUT_BY_BITMAP else _MASKS_BY_APPLE_LAYOUT.get(layout >> 16)
        if chunk.id == FLAC_COMMENT:
            text = (_tags_in(chunk) or {}).get(_MASK_TAG, "")
            return int(text, 16) if re.fullmatch("0[xX][0-9a-fA-F]{1,8}", text) else None
    return None


def implied_flac_mask(channels: int) -> int | None:
    return _FLAC_MASKS.get(channels) if channels > 2 else None


def special_mask(info: SoundInfo) -> int | None:
    """The channel mask, unless it only says that mono is mono or stereo is stereo."""
    is_obvious = info.channels <= 2 and info.channel_mask == _FLAC_MASKS[info.channels]
    return None if is_obvious else info.channel_mask or None


def chunk_names(chunks: list[Chunk]) -> list[str]:
    """What to call these chunks when they are lost; nobody misses the fillers."""
    return [
        _CHUNK_NAMES.get(chunk.id) or f"{chunk.id[:4].decode('latin-1').strip()!a} chunk"
        for chunk in chunks
        if chunk.id not in _FILLERS
    ]


def unplaced(
    metadata: Metadata, tag_names: Container[str], pictures: int = 0, chapters: int = 0
) -> list[str]:
    """What is lost in an output that holds these tags, and so many pictures and chapters."""
    lost = ["cover art"] if len(metadata.pictures) > pictures else []
    if len(metadata.chapters) > chapters:
        lost.append("chapters")
    # Which program wrote the input is no loss.
    return lost + [f"{name!r} tag" for name in metadata.tags if name not in tag_names and name != "software"]


def warn_of_losses(name: str, lost: list[str]) -> None:
    names = list(dict.fromkeys(lost))
    if names:
        more = f" and {len(names) - 12} more" if len(names) > 12 else ""
        warn(name, f"this output has no place for the input's {', '.join(names[:12])}{more}")


def portable(info: SoundInfo) -> tuple[Metadata, list[str]]:
    """All tags, pictures and chapters, and the names of what cannot leave its family of containers."""
    metadata = info.metadata
    tags = dict(metadata.tags)
    pictures = metadata.pictures
    chapters = metadata.chapters
    lost = ["speaker layout"] if metadata.ambisonic else []
    for chunk in metadata.chunks:
        if (found := _tags_in(chunk)) is not None:
            tags |= found
        elif chunk.id == FLAC_PICTURE:
            pictures += (unpack_picture(chunk.payload),)
        elif metadata.family == "MP3" and chunk.id in (ID3_TAG, ID3V1_TAG):
            continue  # the decoder has read these already
        elif chunk.id.lower() == ID3_TAG and (id3 := _unpack_id3(chunk.payload)):
            tags = id3.tags | tags
            pictures += id3.pictures
            chapters = chapters or id3.chapters
        elif chunk.id not in LAYOUT_IDS.values() or metadata.channel_mask is None:
            lost += chunk_names([chunk])
    tags.pop(_MASK_TAG, None)
    chapters = take_chapters(tags, (info.frames or 0) / info.rate) or chapters
    return Metadata(tags=tags, pictures=pictures, chapters=chapters), lost


def _unpack_id3(tag: bytes) -> Metadata | None:
    from .media.metadata import unpack_id3

    return unpack_id3(tag)


def _id3_chunks(info: SoundInfo, metadata: Metadata, chunk_id: bytes, native: Container[str]) -> list[Chunk]:
    """An ID3 tag, if the container's `native` tags cannot hold everything."""
    own = next((chunk.payload for chunk in info.metadata.chunks if chunk.id.lower() == ID3_TAG), None)
    if own is not None and info.metadata.family == "MP3":
        return [Chunk(chunk_id, own)]  # with the frames that FFmpeg does not know
    if not unplaced(metadata, native):
        return []
    from .media.metadata import pack_id3

    return [Chunk(chunk_id, pack_id3(metadata))]


def _flac_chunks(info: SoundInfo, metadata: Metadata, lost: list[str]) -> list[Chunk]:
    tags = metadata.tags | chapter_tags(metadata.chapters)
    mask = special_mask(info)
    if mask and mask != _FLAC_MASKS.get(info.channels):
        tags[_MASK_TAG] = f"0x{mask:04X}"
    chunks = [comment_block([f"{key.upper()}={text}".encode() for key, text in tags.items()])]
    for payload in map(pack_picture, metadata.pictures):
        if len(payload) <= MAX_FLAC_BLOCK_BYTES:
            chunks.append(Chunk(FLAC_PICTURE, payload))
        else:
            lost.append("cover art")
    return chunks


def _without_mask_tag(chunk: Chunk) -> Chunk:
    if chunk.id != FLAC_COMMENT:
        return chunk
    entries = comment_entries(chunk.payload)
    return comment_block([entry for entry in entries if not entry.lower().startswith(_MASK_TAG.encode())])


def _own_chunks(info: SoundInfo) -> list[Chunk]:
    if info.layout_fits:
        return list(info.metadata.chunks)
    return [_without_mask_tag(chunk) for chunk in info.metadata.chunks if chunk.id not in LAYOUT_IDS.values()]


def _translated_chunks(family: str, info: SoundInfo) -> tuple[list[Chunk], list[str]]:
    metadata, lost = portable(info)
    tags = metadata.tags
    chunks = []
    if family == "FLAC":
        chunks = _flac_chunks(info, metadata, lost)
    elif family == "MP3":
        chunks = _id3_chunks(info, metadata, ID3_TAG, ())
    elif family == "CAF":
        if tags:
            strings = "".join(f"{_CAF_KEYS.get(key, key)}\0{text}\0" for key, text in tags.items())
            chunks = [Chunk(b"info", struct.pack(">I", len(tags)) + strings.encode())]
        lost += unplaced(metadata, tags)
    elif family == "AIFF":
        chunks = [Chunk(_AIFF_IDS[key], text.encode()) for key, text in tags.items() if key in _AIFF_IDS]
        chunks += _id3_chunks(info, metadata, ID3_TAG.upper(), _AIFF_IDS)
    elif family == "WAV":
        entries = [
            Chunk(_INFO_IDS[key], text.encode() + b"\0") for key, text in tags.items() if key in _INFO_IDS
        ]
        chunks = [Chunk(b"LIST", b"INFO" + RIFF.pack(entries))] if entries else []
        chunks += _id3_chunks(info, metadata, ID3_TAG, _INFO_IDS)
    return chunks, lost


def chunks_for(family: str, info: SoundInfo, name: str) -> list[Chunk]:
    """The metadata as chunks of `family`, with a warning for what has no place there."""
    metadata = info.metadata
    if metadata.family == family:
        chunks = _own_chunks(info)
    else:
        chunks, lost = _translated_chunks(family, info)
        warn_of_losses(name, lost)
    mask = special_mask(info)
    if mask and family in LAYOUT_IDS and all(chunk.id != LAYOUT_IDS[family] for chunk in chunks):
        chunks.append(Chunk(LAYOUT_IDS[family], struct.pack(">III", _LAYOUT_BY_BITMAP, mask, 0)))
    return chunks
