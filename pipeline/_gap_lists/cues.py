"""The regions that an editor has marked in a WAV file."""

import struct
from collections.abc import Iterator

from burstmend._files.problems import AnyPath
from burstmend._files.text import ListError
from burstmend._sound import open_reader

from . import limits
from .rows import Row
from .times import Time

WAV_MAGICS = (b"RIFF", b"RIFX", b"RF64", b"BW64")
_CUE_POINT = "I16xI"  # its id and its frame


def _list_items(payload: bytes, order: str) -> Iterator[tuple[bytes, bytes]]:
    position = 4  # after the list's type
    while position + 8 <= len(payload):
        kind, size = struct.unpack_from(order + "4sI", payload, position)
        yield kind, payload[position + 8 : position + 8 + size]
        position += 8 + size + size % 2


def cue_rows(path: AnyPath) -> Iterator[Row]:
    """The "cue " chunk has the starts. An "adtl" list gives the cues their lengths and labels."""
    with open_reader(path) as reader:
        info = reader.info
    order = ">" if info.metadata.family == "RIFX" else "<"
    starts: dict[int, int] = {}
    lengths: dict[int, int] = {}
    labels: dict[int, str] = {}
    try:
        for chunk in info.metadata.chunks:
            if chunk.id == b"cue ":
                (count,) = struct.unpack_from(order + "I", chunk.payload)
                limits.check_count(count)
                point = struct.Struct(order + _CUE_POINT)
                starts.update(point.unpack_from(chunk.payload, 4 + n * point.size) for n in range(count))
            elif chunk.id in (b"LIST", b"list") and chunk.payload.startswith(b"adtl"):
                for kind, item in _list_items(chunk.payload, order):
                    if kind == b"ltxt":
                        lengths.update([struct.unpack_from(order + "II", item)])
                    elif kind == b"labl":
                        (cue,) = struct.unpack_from(order + "I", item)
                        labels[cue] = item[4:].partition(b"\0")[0].decode(errors="replace")
    except struct.error as error:
        raise ListError("its list of cues is cut short") from error
    if not starts:
        raise ListError("this WAV file has no cue regions")
    for cue, start in starts.items():
        yield Row(
            Time(f"cue {cue}", str(start), "frames", info.rate),
            Time(f"cue {cue}", str(lengths.get(cue, 0)), "frames", info.rate),
            end_is_length=True,
            label=labels.get(cue, ""),
        )
