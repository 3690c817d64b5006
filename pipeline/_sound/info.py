"""What is known about a recording apart from its samples."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import NamedTuple

from burstmend.operators._events import Gap
from burstmend.operators._samples import SampleFormat, Samples

from .origin import Origin

MAX_CHANNELS = 1024
MAX_RATE_HZ = 2**31 - 1
MAX_CHUNKS = 10_000
MAX_METADATA_BYTES = 256 << 20
FRONT_COVER = 3

Tags = dict[str, str]
Blocks = Generator[Samples, None, None]


class Chunk(NamedTuple):
    id: bytes
    payload: bytes
    after_data: bool = False


class Picture(NamedTuple):
    data: bytes
    mime: str
    kind: int = FRONT_COVER  # as ID3 and FLAC number them
    description: str = ""
    width: int = 0
    height: int = 0
    file_name: str = ""  # Matroska attaches a picture as a file


class Chapter(NamedTuple):
    start_seconds: float
    stop_seconds: float
    title: str


@dataclass(frozen=True)
class Metadata:
    """What a copy should keep."""

    family: str | None = None  # the kind of container in which `chunks` mean something
    chunks: list[Chunk] = field(default_factory=list)  # grows when a pipe delivers some after its samples
    tags: Tags = field(default_factory=dict)  # as the decoder gave them; chunks may hold more
    pictures: tuple[Picture, ...] = ()
    chapters: tuple[Chapter, ...] = ()
    layout_channels: int | None = None  # the channel count that the speaker layout describes
    channel_mask: int | None = None
    ambisonic: bool = False
    exact_rate: float | None = None  # AIFF and CAF allow fractions
    one_dimensional: bool = False  # an array without a channel axis
    origin: Origin | None = None  # set for what PyAV decodes


@dataclass(frozen=True)
class SoundInfo:
    """A stream's format. `container` and `subtype` are libsndfile's names, where it has one."""

    rate: int
    channels: int
    sample_format: SampleFormat
    frames: int | None = None  # as expected; a damaged file or a pipe may hold another number
    container: str | None = None
    subtype: str | None = None
    metadata: Metadata = field(default_factory=Metadata, compare=False, repr=False)
    protection: bytes | None = None  # the header of a protected stream
    is_complex: bool = False  # the channels are (I, Q) pairs

    @property
    def layout_fits(self) -> bool:
        return self.metadata.layout_channels == self.channels

    @property
    def channel_mask(self) -> int | None:
        return self.metadata.channel_mask if self.layout_fits else None

    @property
    def exact_rate(self) -> float:
        exact = self.metadata.exact_rate
        return exact if exact and round(exact) == self.rate else self.rate


class Decoder(NamedTuple):
    """An opened recording. `blocks` takes the most frames that a block may have."""

    info: SoundInfo
    blocks: Callable[[int], Blocks]
    take_gaps: Callable[[], list[Gap]] = list


def beyond_limits(rate: float, channels: int) -> str | None:
    """Why no stream can have this rate and channel count."""
    if not 1 <= channels <= MAX_CHANNELS:
        return f"the number of channels must be from 1 to {MAX_CHANNELS}, not {channels}"
    if not 1 <= rate <= MAX_RATE_HZ:
        return f"the sample rate must be from 1 to {MAX_RATE_HZ} Hz, not {rate}"
    return None
