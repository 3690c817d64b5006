"""Opening any recording: the content decides how it is read, not the name."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Self

from burstmend._files.problems import AnyPath, UnreadableError, naming_os_errors, warn
from burstmend._files.source import Source, input_name, open_input
from burstmend.operators._errors import FileError, ParameterError
from burstmend.operators._events import Gap

from . import apple, chunked, flac, headerless, sndfile
from .comments import id3_bytes
from .info import Blocks, Decoder
from .origin import InputFile
from .pcm import raw_name_of

_MAX_BLOCK_SAMPLES = 1 << 22
_HAS_HEADER = re.compile(b"RIF[FX]|RF64|BW64|riff|FORM|caff|fLaC|OggS|ID3|....ftyp|\x1aE\xdf\xa3", re.DOTALL)
# How the formats start that FFmpeg's demuxers of these names read.
_DEMUXERS = {
    "flac": rb"fLaC",
    "caf": rb"caff",
    "ogg": rb"OggS",
    "matroska": rb"\x1aE\xdf\xa3",
    "mov": rb"....(ftyp|moov|mdat|wide)",
    "mp3": rb"\xff[\xfb\xfa\xf3\xf2\xe3\xe2]",
    "aac": rb"\xff[\xf1\xf0\xf9\xf8]",
}
_AU_MAGIC = b".snd"


@contextmanager
def _explaining(name: str) -> Iterator[None]:
    try:
        with naming_os_errors("read", name):
            yield
    except UnreadableError as error:
        raise FileError(
            f"cannot read {name}: {error}. Bare samples need --raw, --rate and --channels"
        ) from error


class Reader:
    """An open recording, to be read once from start to end."""

    def __init__(self, name: str, decoder: Decoder, resources: ExitStack) -> None:
        self.name = name
        self.info = decoder.info
        self._decoder = decoder
        self._resources = resources

    def blocks(self, block_frames: int = 65536) -> Blocks:
        """New (frames, channels) arrays of at most `block_frames`. A pipe yields what has arrived."""
        if block_frames < 1:
            raise ParameterError(f"block_frames must be at least 1, not {block_frames}")
        is_empty = True
        with _explaining(self.name):
            for block in self._decoder.blocks(min(block_frames, _MAX_BLOCK_SAMPLES // self.info.channels)):
                is_empty = False
                yield block
        if is_empty:
            warn(self.name, "holds no samples")

    def take_gaps(self) -> list[Gap]:
        """The frames that the file itself shows to be lost, in the blocks read since the last call."""
        return self._decoder.take_gaps()

    def close(self) -> None:
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _open_media(file: InputFile, demuxer: str | None, track: int | None) -> Decoder:
    from .media.reading import open_decoder

    decoder = open_decoder(file, demuxer, track)
    if demuxer == "flac":
        return decoder._replace(info=flac.with_own_blocks(decoder.info, file))
    if demuxer == "caf":
        return decoder._replace(info=chunked.with_own_chunks(decoder.info, file))
    return decoder


def _demuxer_for(source: Source) -> str | None:
    tag_bytes = id3_bytes(source.peek(10))
    start = source.peek(8, tag_bytes)
    return next((name for name, magic in _DEMUXERS.items() if re.match(magic, start, re.DOTALL)), None)


def _open_by_content(source: Source, rate: int | None, track: int | None, resources: ExitStack) -> Decoder:
    magic = source.peek(12)
    if not magic:
        raise FileError(f"cannot read {source.name}: it is empty")
    form = chunked.recognise(magic)
    if form and not (form.container == "CAF" and apple.is_compressed_caf(source)):
        return chunked.open_decoder(source, form, resources)
    if magic.startswith(headerless.NPY_MAGIC):
        return headerless.open_npy(source, rate)
    if source.name.lower().endswith((".raw", ".pcm")):  # the decoders might take it for MP3
        raise UnreadableError("it has no header")
    demuxer = _demuxer_for(source)
    if source.size is None:
        if not (demuxer or magic.startswith((_AU_MAGIC, b"ID3"))):  # it may be endless raw samples
            raise UnreadableError("format not recognised")
        warn(source.name, "this format is read to its end before work starts; pipe WAV for live use")
    if demuxer or magic.startswith(b"ID3"):
        return _open_media(InputFile(source), demuxer, track)
    if source.size is None:
        source = Source(resources.enter_context(source.spool()), source.name)
    with suppress(UnreadableError):
        decoder = sndfile.open_decoder(source, resources)
        if decoder.info.container != "MP3":  # of which libsndfile may read only a part
            return decoder
    return _open_media(InputFile(source), None, track)


def _is_raw(source: Source, rate: int | None, channels: int | None) -> bool:
    """Whether `raw` describes the input. For one with a header, it may be meant for the output alone."""
    if source.peek(len(headerless.NPY_MAGIC)) == headerless.NPY_MAGIC:
        return channels is not None
    return bool(rate or channels) or not _HAS_HEADER.match(source.peek(8))


def _open_decoder(
    source: Source,
    raw: str | None,
    rate: int | None,
    channels: int | None,
    track: int | None,
    resources: ExitStack,
) -> Decoder:
    if raw is not None and _is_raw(source, rate, channels):
        if source.size is not None and (form := chunked.recognise(source.peek(12))):
            warn(source.name, f"--raw takes its {form.container} header for samples")
        decoder = headerless.open_raw(source, raw, rate, channels)
    else:
        decoder = _open_by_content(source, rate, track, resources)
        for option, given, found in (
            ("--rate", rate, decoder.info.rate),
            ("--channels", channels, decoder.info.channels),
        ):
            if given not in (None, found):
                raise ParameterError(f"{option} {given} contradicts {source.name}, which says {found}")
    if track not in (None, 1) and decoder.info.metadata.origin is None:
        raise ParameterError(f"{source.name} has no audio track {track}, only one")
    return decoder


def open_reader(
    path: AnyPath,
    *,
    raw: str | None = None,
    rate: int | None = None,
    channels: int | None = None,
    track: int | None = None,
) -> Reader:
    """Open a file, or standard input for "-".

    `raw` needs `rate` and, unless it is complex, `channels`; a .npy array needs `rate`.
    `track` picks one of several audio tracks, from 1.
    """
    name = input_name(path)
    with ExitStack() as resources, _explaining(name):
        file = resources.enter_context(open_input(path))
        if file.isatty():
            raise FileError(f"cannot read {name}: it is a terminal; pipe a recording in, or name a file")
        decoder = _open_decoder(
            Source(file, name), raw or raw_name_of(name), rate, channels, track, resources
        )
        return Reader(name, decoder, resources.pop_all())
