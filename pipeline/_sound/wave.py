"""The headers of the WAV family: RIFF, RIFX, WAVEX, RF64, BW64 and Wave64."""

import struct

from .chunks import RIFF, W64, Description, require
from .info import Chunk, Metadata, SoundInfo
from .pcm import FLOAT_BY_WIDTH, SIGNED_BY_WIDTH, ByteOrder, Encoding

PROTECTION_ID = b"bmnd"
W64_MAGIC = b"riff" + bytes.fromhex("2e91cf11a5d628db04c10000")
MAX_RIFF_BYTES = 2**32 - 2
_UNKNOWN_SIZE = 2**32 - 1

_PCM = 1
_FLOAT = 3
_ALAW = 6
_ULAW = 7
_EXTENSIBLE = 0xFFFE
_SUBTYPES = {
    _PCM: SIGNED_BY_WIDTH | {1: "PCM_U8"},
    _FLOAT: FLOAT_BY_WIDTH,
    _ALAW: {1: "ALAW"},
    _ULAW: {1: "ULAW"},
}
SUBTYPES = {subtype: code for code, by_width in _SUBTYPES.items() for subtype in by_width.values()}
_PLAIN_GUID = bytes.fromhex("00001000800000aa00389b71")
_AMBISONIC_GUID = bytes.fromhex("2107d3118644c8c1ca000000")
_DS64 = struct.Struct("<QQQI")


def describe(container: str, chunks: list[Chunk]) -> Description:
    order: ByteOrder = ">" if container == "RIFX" else "<"
    fmt = require(chunks, b"fmt ", 16)
    code, channels, rate, _, frame_bytes, bits = struct.unpack_from(order + "HHIIHH", fmt)
    width = -(-bits // 8)
    mask = None
    guid = None
    if code == _EXTENSIBLE and len(fmt) >= 40:
        bits, mask, code, guid = struct.unpack_from(order + "HIH2x12s", fmt, 18)
        container = "WAVEX" if container == "WAV" else container
    if width == 3 and frame_bytes == 4 * channels:
        # Without the extension, programs disagree on which three bytes count; libsndfile looks at them.
        width = 0 if mask is None else 4
    subtype = _SUBTYPES.get(code, {}).get(width)
    metadata = Metadata(
        "RIFX" if order == ">" else "WAV",
        layout_channels=channels,
        channel_mask=mask,
        ambisonic=guid == _AMBISONIC_GUID,
    )
    encoding = Encoding.from_subtype(subtype, order, bits) if subtype else None
    return Description(container, rate, channels, encoding, metadata)


def _format_chunks(container: str, info: SoundInfo, encoding: Encoding, frames: int) -> list[Chunk]:
    code, frame_bytes = SUBTYPES[str(encoding.subtype)], encoding.width * info.channels
    fields = struct.pack("<HIIH", info.channels, info.rate, info.rate * frame_bytes % 2**32, frame_bytes)
    if container == "WAVEX" or info.channel_mask is not None or encoding.bits < 8 * encoding.width:
        guid = _AMBISONIC_GUID if info.metadata.ambisonic and info.layout_fits else _PLAIN_GUID
        extension = struct.pack("<HHII12s", 22, encoding.bits, info.channel_mask or 0, code, guid)
        fmt = struct.pack("<H12sH", _EXTENSIBLE, fields, 8 * encoding.width) + extension
    else:
        fmt = struct.pack("<H12sH", code, fields, encoding.bits) + (b"" if code == _PCM else bytes(2))
    count = struct.pack("<Q", frames) if container == "W64" else struct.pack("<I", min(frames, _UNKNOWN_SIZE))
    return [Chunk(b"fmt ", fmt)] + ([] if code == _PCM else [Chunk(b"fact", count)])


def head(
    container: str,
    info: SoundInfo,
    encoding: Encoding,
    chunks: list[Chunk],
    data_bytes: int | None,
    tail_bytes: int,
) -> bytes:
    """All that precedes the samples. Its length does not depend on the two sizes."""
    frame_bytes = encoding.width * info.channels
    frames = (data_bytes or 0) // frame_bytes
    chunks = _format_chunks(container, info, encoding, frames) + chunks
    if info.protection is not None:
        chunks.append(Chunk(PROTECTION_ID, info.protection))
    if container == "W64":
        size = 2**62 if data_bytes is None else data_bytes
        body = b"wave" + W64.id_suffix + W64.pack(chunks) + W64.start(b"data", size)
        return W64.start(W64_MAGIC, len(body) + size + tail_bytes) + body

    body = RIFF.pack(chunks)
    is_64_bit = container in ("RF64", "BW64")
    # A file that may pass 4 GiB keeps room for the chunk that turns it into RF64.
    may_grow = info.frames is None or info.frames * frame_bytes > MAX_RIFF_BYTES // 4
    room = RIFF.pack([Chunk(b"JUNK", bytes(_DS64.size))]) if is_64_bit or may_grow else b""
    if data_bytes is None:
        return RIFF.start(b"RIFF", _UNKNOWN_SIZE) + b"WAVE" + room + body + RIFF.start(b"data", _UNKNOWN_SIZE)
    total = 4 + len(room) + len(body) + 8 + data_bytes + tail_bytes
    if total <= MAX_RIFF_BYTES and not is_64_bit:
        return RIFF.start(b"RIFF", total) + b"WAVE" + room + body + RIFF.start(b"data", data_bytes)
    if not room:
        raise OverflowError
    sizes = RIFF.pack([Chunk(b"ds64", _DS64.pack(total, data_bytes, frames, 0))])
    magic = b"BW64" if container == "BW64" else b"RF64"
    return RIFF.start(magic, _UNKNOWN_SIZE) + b"WAVE" + sizes + body + RIFF.start(b"data", _UNKNOWN_SIZE)
