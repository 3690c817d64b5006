"""The markers and regions that an editor saved in a WAV file."""

import struct
from typing import NamedTuple

from .chunks import find
from .comments import decode_text, list_entries
from .info import SoundInfo

# The id, the place in the playlist, three fields for files with several data chunks, and the frame.
_CUE_POINT = struct.Struct("<4sI12xI")
_REGION_TEXT_START = 20  # after the id, the length, a purpose and four language fields


class CueRegion(NamedTuple):
    """A marker of a single point has `start_frame == stop_frame`."""

    start_frame: int
    stop_frame: int
    label: str


def cue_regions(info: SoundInfo) -> list[CueRegion]:
    """The points of the `cue ` chunk, in order, with the lengths and labels that `LIST adtl` gives them."""
    lengths: dict[bytes, int] = {}
    labels: dict[bytes, str] = {}
    for chunk in info.metadata.chunks:
        if chunk.id.upper() != b"LIST" or not chunk.payload.startswith(b"adtl"):
            continue
        for kind, entry in list_entries(chunk.payload):
            cue_id = entry[:4]
            if kind == b"labl":
                labels[cue_id] = decode_text(entry[4:])
            elif kind == b"ltxt":
                lengths[cue_id] = int.from_bytes(entry[4:8], "little")
                labels.setdefault(cue_id, decode_text(entry[_REGION_TEXT_START:]))

    table = find(info.metadata.chunks, b"cue ") or b""
    count = min(int.from_bytes(table[:4], "little"), (len(table) - 4) // _CUE_POINT.size)
    regions = []
    for index in range(count):
        cue_id, playlist_frame, frame = _CUE_POINT.unpack_from(table, 4 + index * _CUE_POINT.size)
        start = frame or playlist_frame  # some editors fill in only one of the two
        regions.append(CueRegion(start, start + lengths.get(cue_id, 0), labels.get(cue_id, "")))
    return sorted(regions)
