"""Writing any recording, whole or not at all."""

import os
from contextlib import ExitStack, suppress
from dataclasses import replace
from types import TracebackType
from typing import BinaryIO, Self

import numpy as np

from burstmend._files.atomic import atomic_output, is_stream
from burstmend._files.problems import AnyPath, naming_os_errors, warn
from burstmend.operators._errors import FileError, ParameterError
from burstmend.operators._samples import SampleFormat, Samples

from .info import SoundInfo, beyond_limits
from .pcm import SAMPLE_FORMATS, Encoding
from .sinks import ChunkedSink, NpySink, RawSink, Sink
from .sndfile import sample_format_of
from .targets import WAV_FAMILY, choose_container, choose_subtype, describe_change, holds


class _AbortedError(Exception):
    """Unwinds an output so that it is discarded."""


class Writer:
    """An output that takes its name on `close`. As a context manager, it is discarded on any exception."""

    def __init__(
        self, name: str, info: SoundInfo, stored: SampleFormat, sink: Sink, output: ExitStack
    ) -> None:
        self.name, self.info = name, info
        self._stored, self._sink, self._output = stored, sink, output
        is_same_type = stored.dtype == info.sample_format.dtype
        self._converts = not (
            is_same_type and (stored == info.sample_format or holds(stored, info.sample_format))
        )
        self._unstorable_samples = 0
        self._is_open = True

    def write(self, block: Samples) -> None:
        """Append (frames, channels) in the type of `info.sample_format`."""
        if not self._is_open:
            raise FileError(f"cannot write {self.name}: it is closed")
        if block.shape[1:] != (self.info.channels,) or block.dtype != self.info.sample_format.dtype:
            raise ParameterError(
                f"{self.name} takes (frames, {self.info.channels}) of {self.info.sample_format.dtype}, "
                f"not {block.shape} of {block.dtype}"
            )
        try:
            with naming_os_errors("write", self.name):
                self._sink.write(self._convert(block) if self._converts else block)
        except BaseException:
            self.abort()  # a later close must not publish a file with a hole in it
            raise

    def _convert(self, block: Samples) -> Samples:
        values = self.info.sample_format.to_float(block)
        if not self._stored.is_float or self._stored.lossy:
            storable = np.isfinite(values) if self._stored.lossy else abs(values) <= 1
            self._unstorable_samples += values.size - int(np.count_nonzero(storable))
            values = np.nan_to_num(values, copy=False, posinf=1, neginf=-1)
            values = values if self._stored.lossy else values.clip(-1, 1)
        return self._stored.from_float(values)

    def set_protection(self, payload: bytes) -> None:
        """Replace the header of a protected stream. In a pipe, the first one has gone out already."""
        if self.info.protection is None or len(payload) != len(self.info.protection):
            raise ParameterError("a protection header can only replace one of the same length")
        self.info = replace(self.info, protection=payload)

    def close(self) -> None:
        if not self._is_open:
            return
        self._is_open = False
        with self._output:
            self._sink.finish(self.info)
            if self._unstorable_samples:
                count = self._unstorable_samples
                warn(self.name, f"{count} samples beyond full scale or NaN were clipped or set to zero")

    def abort(self) -> None:
        self._is_open = False
        with suppress(_AbortedError), self._output:
            raise _AbortedError

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: object, trace: TracebackType | None) -> None:
        if kind is None:
            self.close()
        else:
            self.abort()


def _open_sink(
    file: BinaryIO, path: AnyPath, name: str, container: str, info: SoundInfo, raw: str | None
) -> tuple[Sink, SampleFormat]:
    if container == "NPY":
        return NpySink(file, info), info.sample_format
    encoding = Encoding.from_raw_name(raw) if raw and container == "RAW" else None
    subtype = str(encoding.subtype) if encoding else choose_subtype(path, container, info)
    sink: Sink
    if container == "RAW":
        sink = RawSink(file, encoding or Encoding.from_subtype(subtype))
    elif container in (*WAV_FAMILY, "AIFF", "AIFC", "CAF") and subtype in SAMPLE_FORMATS:
        sink = ChunkedSink(file, name, container, subtype, info)
    else:
        from .encoders import EncoderSink

        sink = EncoderSink(file, name, container, subtype, info)
    if change := describe_change(container, subtype, info):
        warn(name, change)
    return sink, sample_format_of(subtype)


def open_writer(path: AnyPath, info: SoundInfo, *, overwrite: bool = False, raw: str | None = None) -> Writer:
    """Start a file in the format of its suffix. "-" is standard output: WAV, or bare samples with `raw`."""
    name = "standard output" if path == "-" else os.fspath(path)
    if reason := beyond_limits(info.rate, info.channels):
        raise ParameterError(reason)
    container = choose_container(path, info, raw)
    if info.protection is not None and container not in WAV_FAMILY:
        raise FileError(f"cannot write {name}: {container} cannot carry a protected stream's header; use WAV")
    if container not in (*WAV_FAMILY, "RAW") and is_stream(path):
        raise FileError(f"cannot write {name}: a pipe or a device takes WAV or raw samples, not {container}")
    with ExitStack() as output:
        file = output.enter_context(atomic_output(path, overwrite=overwrite))
        if file.isatty():
            raise FileError(f"cannot write {name}: it is a terminal; pipe it on, or name a file")
        sink, stored = _open_sink(file, path, name, container, info, raw)
        output.callback(sink.release)
        return Writer(name, info, stored, sink, output.pop_all())
