"""The regions that an editor has marked in a WAV file."""

from collections.abc import Iterator

from burstmend._files.problems import AnyPath
from burstmend._files.text import ListError
from burstmend._sound import cue_regions, open_reader

from .rows import Row
from .times import Time

WAV_MAGICS = (b"RIFF", b"RF64", b"BW64")


def cue_rows(path: AnyPath) -> Iterator[Row]:
    with open_reader(path) as reader:
        regions = cue_regions(reader.info)
    if not regions:
        raise ListError("this WAV file has no cue regions")
    for number, (*edges, label) in enumerate(regions, 1):
        start, end = (Time(f"cue {number}", str(frame), "frames", reader.info.rate) for frame in edges)
        yield Row(start, end, label=label)
