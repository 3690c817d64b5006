"""Giving an MP4 or MOV back the boxes of its original that FFmpeg reads only in part, or cannot write."""

import os
import struct
from collections.abc import Callable, Iterator
from typing import IO, NamedTuple

import numpy as np

from burstmend._sound.info import MAX_METADATA_BYTES
from burstmend._sound.origin import InputFile

_TAG_BOXES = (b"udta", b"meta")
_MEDIA_HEADERS = (b"gmhd", b"nmhd")
_MOVE_BYTES = 1 << 22

Edit = Callable[[bytes], bytes]


class Box(NamedTuple):
    kind: bytes
    start: int
    payload_start: int
    stop: int


def _boxes(read: Callable[[int, int], bytes], size: int) -> Iterator[Box]:
    start = 0
    while len(header := read(start, 16)) >= 8:
        length, kind = struct.unpack_from(">I4s", header)
        header_bytes = 16 if length == 1 else 8
        length = int.from_bytes(header[8:]) if length == 1 else length or size - start
        if not header_bytes <= length <= size - start:
            return
        yield Box(kind, start, start + header_bytes, start + length)
        start += length


def _inside(payload: bytes) -> Iterator[Box]:
    return _boxes(lambda start, count: payload[start : start + count], len(payload))


def _pack(kind: bytes, payload: bytes) -> bytes:
    return struct.pack(">I4s", 8 + len(payload), kind) + payload


def _find(payload: bytes, kind: bytes, *deeper: bytes) -> bytes:
    """The payload of the first box on this path; empty if there is none."""
    found = next((payload[box.payload_start : box.stop] for box in _inside(payload) if box.kind == kind), b"")
    return _find(found, *deeper) if deeper else found


def _edited(payload: bytes, path: tuple[bytes, ...], edit: Edit) -> bytes:
    """With `edit` applied to the payload of every box on this path."""
    if not path:
        return edit(payload)
    parts = []
    stop = 0
    for box in _inside(payload):
        if box.kind == path[0]:
            parts.append(_pack(box.kind, _edited(payload[box.payload_start : box.stop], path[1:], edit)))
        else:
            parts.append(payload[box.start : box.stop])
        stop = box.stop
    return b"".join(parts) + payload[stop:]


def _swapped(ours: bytes, theirs: bytes, kinds: tuple[bytes, ...]) -> bytes:
    """Our boxes, with theirs in place of those of these kinds."""
    wanted = b"".join(theirs[box.start : box.stop] for box in _inside(theirs) if box.kind in kinds)
    parts = []
    for box in _inside(ours):
        if box.kind in kinds:
            parts.append(wanted)
            wanted = b""
        else:
            parts.append(ours[box.start : box.stop])
    return b"".join(parts) + wanted


def _without_gapless_tag(moov: bytes) -> bytes:
    """iTunSMPB states the old encoder's delay, and would shift the new sound."""

    def kept_items(items: bytes) -> bytes:
        return b"".join(
            items[box.start : box.stop]
            for box in _inside(items)
            if _find(items[box.payload_start : box.stop], b"name")[4:] != b"iTunSMPB"
        )

    def edit_meta(meta: bytes) -> bytes:
        return meta[:4] + _edited(meta[4:], (b"ilst",), kept_items)  # after its version and flags

    return _edited(moov, (b"udta", b"meta"), edit_meta)


def _with_description(ours: bytes, theirs: bytes) -> bytes:
    """A data track that was muxed under a stand-in codec, with the boxes that say what it really is."""

    def restore(trak: bytes, path: tuple[bytes, ...], kinds: tuple[bytes, ...]) -> bytes:
        return _edited(trak, path, lambda payload: _swapped(payload, _find(theirs, *path), kinds))

    ours = restore(ours, (b"mdia",), (b"hdlr",))
    ours = restore(ours, (b"mdia", b"minf"), _MEDIA_HEADERS)
    ours = restore(ours, (b"mdia", b"minf", b"stbl"), (b"stsd",))
    return _swapped(ours, theirs, (b"tref",))


def _track_id(trak: bytes) -> int:
    header = _find(trak, b"tkhd")
    has_wide_times = header[:1] == b"\1"
    return int.from_bytes(header[20:24] if has_wide_times else header[12:16])


def _with_moved_samples(moov: bytes, distance: int) -> bytes:
    def shift(table: bytes, dtype: str) -> bytes:
        offsets = np.frombuffer(table, dtype, offset=8)  # after the version and the count
        return table[:8] + (offsets + distance).astype(dtype).tobytes()

    tables = (b"trak", b"mdia", b"minf", b"stbl")
    moov = _edited(moov, (*tables, b"stco"), lambda table: shift(table, ">u4"))
    return _edited(moov, (*tables, b"co64"), lambda table: shift(table, ">u8"))


def _move_up(file: IO[bytes], start: int, stop: int, distance: int) -> None:
    for first in reversed(range(start, stop, _MOVE_BYTES)):
        file.seek(first)
        data = file.read(min(_MOVE_BYTES, stop - first))
        file.seek(first + distance)
        file.write(data)


def restore_boxes(file: IO[bytes], original: InputFile, data_tracks: dict[int, int]) -> None:
    """Put the original's tags into `file`, whose index (the moov box) is its last box.

    The index moves to the front if the original had it there, so that it plays while it downloads.
    `data_tracks` gives the original's id for each track of ours that was muxed under a stand-in codec.
    """

    def read(start: int, count: int) -> bytes:
        file.seek(start)
        return file.read(count)

    their_boxes = {box.kind: box for box in reversed(list(_boxes(original.read, original.size)))}
    their_index = their_boxes.get(b"moov")
    if their_index is None or their_index.stop - their_index.start > MAX_METADATA_BYTES:
        return
    theirs = original.read(their_index.payload_start, their_index.stop - their_index.payload_start)
    their_traks = [theirs[box.payload_start : box.stop] for box in _inside(theirs) if box.kind == b"trak"]
    traks_by_id = {_track_id(trak): trak for trak in their_traks}

    def restore_track(trak: bytes) -> bytes:
        their_id = data_tracks.get(_track_id(trak))
        return trak if their_id not in traks_by_id else _with_description(trak, traks_by_id[their_id])

    file_type, *_, index = _boxes(read, file.seek(0, os.SEEK_END))
    moov = read(index.payload_start, index.stop - index.payload_start)
    moov = _without_gapless_tag(_swapped(moov, theirs, _TAG_BOXES))
    moov = _edited(moov, (b"trak",), restore_track)

    start = index.start
    size = len(_pack(b"moov", moov))
    was_in_front = their_index.start < their_boxes.get(b"mdat", their_index).start
    if was_in_front and start + size < 2**32:  # beyond that, 32-bit offsets could overflow
        moov = _with_moved_samples(moov, size)
        _move_up(file, file_type.stop, start, size)
        start = file_type.stop
    file.seek(start)
    file.write(_pack(b"moov", moov))
    file.truncate(index.start + size)
