"""Saving the good FLAC frames that FFmpeg skips near damage, or lumps together with a bad one."""

import re
from collections.abc import Iterator
from functools import cache
from itertools import islice

import av
from av.audio.codeccontext import AudioCodecContext

_SYNC = re.compile(b"\xff[\xf8\xf9]")
_CRC_POLYNOMIAL = 0x8005
# These bound the work that a packet of noise can cause.
_MAX_FRAME_BYTES = 1 << 17
_MAX_FALSE_STARTS = 32
_MAX_FALSE_ENDS = 8


def frame_number(header: bytes) -> int:
    """It is coded like a UTF-8 character: the leading ones count its bytes."""
    leading_ones = 8 - (header[4] ^ 0xFF).bit_length()
    number = header[4] & (0x7F >> leading_ones)
    for byte in header[5 : 4 + leading_ones]:
        number = number << 6 | byte & 0x3F
    return number


@cache
def _crc_table() -> list[int]:
    table = []
    for byte in range(256):
        crc = byte << 8
        for _ in range(8):
            crc = (crc << 1 ^ (_CRC_POLYNOMIAL if crc & 0x8000 else 0)) & 0xFFFF
        table.append(crc)
    return table


def _possible_ends(data: bytes, start: int) -> Iterator[int]:
    """A frame ends in its checksum, which makes the checksum of the whole frame zero."""
    table = _crc_table()
    crc = 0
    for stop, byte in enumerate(data[start : start + _MAX_FRAME_BYTES], start + 1):
        crc = (crc << 8 & 0xFFFF) ^ table[crc >> 8 ^ byte]
        if not crc:
            yield stop


def _frame_at(codec: AudioCodecContext, data: bytes, start: int) -> tuple[av.Packet, av.AudioFrame] | None:
    for stop in islice(_possible_ends(data, start), _MAX_FALSE_ENDS):
        packet = av.Packet(stop - start)
        packet.update(data[start:stop])
        codec.flush_buffers()
        try:
            if frames := codec.decode(packet):
                return packet, frames[0]
        except av.FFmpegError:
            continue
    return None


def salvage_frames(codec: AudioCodecContext, data: bytes) -> Iterator[tuple[av.Packet, av.AudioFrame]]:
    """Each good frame in `data`, with a packet of its own."""
    position = 0
    false_starts = 0
    while false_starts < _MAX_FALSE_STARTS and (sync := _SYNC.search(data, position)):
        if found := _frame_at(codec, data, sync.start()):
            yield found
            position = sync.start() + found[0].size
        else:
            position = sync.end()
            false_starts += 1
    codec.flush_buffers()
