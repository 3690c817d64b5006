"""Opening any recording: the content decides how it is read, not the name."""

import re
import shlex
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Self

from burstmend._files.problems import AnyPath, UnreadableError, naming_os_errors, warn
from burstmend._files.source import STANDARD_INPUT, Source, input_name, open_input
from burstmend.operators._errors import FileError, ParameterError
from burstmend.operators._events import Gap

from . import chunked, flac, headerless, sndfile
from .info import Blocks, Decoder

_MAX_BLOCK_SAMPLES = 1 << 22
_HAS_HEADER = re.compile(b"RIF[FX]|RF64|BW64|riff|FORM|caff|fLaC|OggS|ID3")
# FLAC, Ogg, AU and MP3. Anything else on a pipe may be endless raw samples, and is refused at once.
_WORTH_SPOOLING = re.compile(rb"fLaC|OggS|\.snd|ID3|\xff[\xfb\xfa\xf3\xf2\xe3\xe2]")


@contextmanager
def _explaining(name: str) -> Iterator[None]:
    try:
        with naming_os_errors("read", name):
            yield
    except UnreadableError as error:
        quoted = "-" if name == STANDARD_INPUT else shlex.quote(name)
        raise FileError(
            f"cannot read {name}: {error}. Bare samples need --raw, --rate and --channels; for other formats "
            f"try: ffmpeg -i {quoted} -c:a pcm_f32le -f wav - | burstmend repair - out.wav"
        ) from error


class Reader:
    """An open recording, to be read once from start to end."""

    def __init__(self, name: str, decoder: Decoder, resources: ExitStack) -> None:
        self.name, self.info = name, decoder.info
        self._decoder, self._resources = decoder, resources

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


def _open_by_content(source: Source, rate: int | None, resources: ExitStack) -> Decoder:
    magic = source.peek(12)
    if not magic:
        raise FileError(f"cannot read {source.name}: it is empty")
    if form := chunked.recognise(magic):
        return chunked.open_decoder(source, form, resources)
    if magic.startswith(headerless.NPY_MAGIC):
        return headerless.open_npy(source, rate)
    if source.name.lower().endswith((".raw", ".pcm")):  # libsndfile might take it for MP3
        raise UnreadableError("it has no header")
    if source.size is None:
        if not _WORTH_SPOOLING.match(magic):
            raise UnreadableError("format not recognised")
        warn(source.name, "this format is read to its end before work starts; pipe WAV for live use")
        source = Source(resources.enter_context(source.spool()), source.name)
    if (start := flac.magic_position(source)) is not None:
        return flac.open_decoder(source, start, resources)
    return sndfile.open_decoder(source, resources)


def _open_decoder(
    source: Source, raw: str | None, rate: int | None, channels: int | None, resources: ExitStack
) -> Decoder:
    # Alone, `raw` says too little for an input; for one with a header, it is meant for the output.
    if raw is not None and (rate or channels or not _HAS_HEADER.match(source.peek(4))):
        if source.size is not None and (form := chunked.recognise(source.peek(12))):
            warn(source.name, f"--raw takes its {form.container} header for samples")
        return headerless.open_raw(source, raw, rate, channels)
    decoder = _open_by_content(source, rate, resources)
    for option, given, found in (
        ("--rate", rate, decoder.info.rate),
        ("--channels", channels, decoder.info.channels),
    ):
        if given not in (None, found):
            raise ParameterError(f"{option} {given} contradicts {source.name}, which says {found}")
    return decoder


def open_reader(
    path: AnyPath,
    *,
    raw: str | None = None,
    rate: int | None = None,
    channels: int | None = None,
    track: int | None = None,
) -> Reader:
    """Open a file, or standard input for "-". `raw` needs `rate` and `channels`; a .npy array, `rate`."""
    name = input_name(path)
    with ExitStack() as resources, _explaining(name):
        file = resources.enter_context(open_input(path))
        if file.isatty():
            raise FileError(f"cannot read {name}: it is a terminal; pipe a recording in, or name a file")
        decoder = _open_decoder(Source(file, name), raw, rate, channels, resources)
        return Reader(name, decoder, resources.pop_all())
