"""Uncompressed samples: between bytes and arrays."""

import io
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from burstmend._files.problems import AnyPath
from burstmend._files.source import Source
from burstmend.operators._errors import ParameterError
from burstmend.operators._samples import SampleFormat, Samples

from .info import Blocks

ByteOrder = Literal["<", ">"]

_INT16 = np.dtype(np.int16)
_INT32 = np.dtype(np.int32)
LOSSY_FORMAT = SampleFormat(np.dtype(np.float32), lossy=True)
# Narrowest first, so that the first to hold a stream's samples is the one to choose.
SAMPLE_FORMATS = {
    "ULAW": SampleFormat(_INT16, companding="ulaw"),
    "ALAW": SampleFormat(_INT16, companding="alaw"),
    "PCM_S8": SampleFormat(_INT16, 8),
    "PCM_U8": SampleFormat(_INT16, 8),
    "PCM_16": SampleFormat(_INT16),
    "PCM_24": SampleFormat(_INT32, 24),
    "PCM_32": SampleFormat(_INT32),
    "FLOAT": SampleFormat(np.dtype(np.float32)),
    "DOUBLE": SampleFormat(np.dtype(np.float64)),
}
SIGNED_BY_WIDTH = {1: "PCM_S8", 2: "PCM_16", 3: "PCM_24", 4: "PCM_32"}
FLOAT_BY_WIDTH = {4: "FLOAT", 8: "DOUBLE"}


def stored_bits(sample_format: SampleFormat) -> int:
    return sample_format.bits or 8 * sample_format.dtype.itemsize


@cache
def _levels(subtype: str) -> NDArray[np.int16]:
    """The value of each of the 256 codes."""
    import soundfile

    codes = io.BytesIO(bytes(range(256)))
    return soundfile.read(codes, dtype="int16", samplerate=8000, channels=1, format="RAW", subtype=subtype)[0]


@cache
def _codes(subtype: str) -> NDArray[np.uint8]:
    """The code of the level nearest to each int16, indexed by its bits. libsndfile would truncate."""
    # Reversed, so that of µ-law's two zeros the usual one, 0xFF, is found.
    levels, places = np.unique(_levels(subtype)[::-1].astype(float), return_index=True)
    values = np.arange(65536, dtype=np.uint16).view(np.int16)
    nearest = np.searchsorted((levels[:-1] + levels[1:]) / 2, values, "right")
    return (255 - places[nearest]).astype(np.uint8)


@dataclass(frozen=True)
class Encoding:
    """How samples lie in a file."""

    sample_format: SampleFormat
    width: int  # bytes a sample
    byte_order: ByteOrder = "<"
    subtype: str | None = None

    @classmethod
    def from_subtype(cls, subtype: str, byte_order: ByteOrder = "<", valid_bits: int = 0) -> "Encoding":
        sample_format = SAMPLE_FORMATS[subtype]
        width = 1 if sample_format.companding else stored_bits(sample_format) // 8
        if subtype.startswith("PCM") and 8 <= valid_bits < 8 * width:
            sample_format = replace(sample_format, bits=valid_bits)
        return cls(sample_format, width, byte_order, subtype)

    @classmethod
    def from_raw_name(cls, name: str) -> "Encoding":
        known = RAW_FORMATS | COMPLEX_RAW_FORMATS
        if name.lower() not in known:
            raise ParameterError(f"unknown raw format {name!r}; choose from {', '.join(known)}")
        return known[name.lower()]

    @property
    def bits(self) -> int:
        return min(stored_bits(self.sample_format), 8 * self.width)

    @property
    def _stored_dtype(self) -> np.dtype[Any]:
        return self.sample_format.dtype.newbyteorder(self.byte_order)

    def decode(self, data: NDArray[np.uint8]) -> Samples:
        """A flat array, which may share memory with `data`."""
        if self.subtype in ("ULAW", "ALAW"):
            return _levels(self.subtype).take(data)
        if self.subtype in ("PCM_S8", "PCM_U8"):
            signed = data ^ 128 if self.subtype == "PCM_U8" else data
            return signed.view(np.int8).astype(np.int16) << 8
        if self.width == 3:
            # Overlapping words, three bytes apart; each holds a sample and one byte of the next.
            padded = np.append(data, np.uint8(0))
            words: Samples = np.ndarray(len(data) // 3, self._stored_dtype, padded, strides=(3,))
            return words << 8 if self.byte_order == "<" else words & -256
        return data.view(self._stored_dtype).astype(self.sample_format.dtype, copy=False)

    def encode(self, samples: Samples) -> memoryview:
        flat = np.ascontiguousarray(samples, self.sample_format.dtype).reshape(-1)
        if self.subtype in ("ULAW", "ALAW"):
            return _codes(self.subtype).take(flat.view(np.uint16)).data
        if self.subtype in ("PCM_S8", "PCM_U8"):
            return ((flat >> 8) + 128 * (self.subtype == "PCM_U8")).astype(np.uint8).data
        data = flat.astype(self._stored_dtype, copy=False).view(np.uint8)
        if self.width != 3:
            return data.data
        packed = np.empty(3 * len(flat), np.uint8)
        first = 1 if self.byte_order == "<" else 0  # the word's lowest byte is left out
        for byte in range(3):
            packed[byte::3] = data[first + byte :: 4]
        return packed.data


_ORDERS: dict[str, ByteOrder] = {"le": "<", "be": ">"}
_WIDE = {"s16": "PCM_16", "s24": "PCM_24", "s32": "PCM_32", "f32": "FLOAT", "f64": "DOUBLE"}
_NARROW = {"u8": "PCM_U8", "s8": "PCM_S8", "mulaw": "ULAW", "alaw": "ALAW"}
RAW_FORMATS = {  # by ffmpeg's names
    name + ending: Encoding.from_subtype(subtype, order)
    for name, subtype in _WIDE.items()
    for ending, order in _ORDERS.items()
} | {name: Encoding.from_subtype(subtype) for name, subtype in _NARROW.items()}
# Interleaved (I, Q) pairs, by the names that software radios use.
COMPLEX_RAW_FORMATS = {
    "cf32": RAW_FORMATS["f32le"],
    "cs16": RAW_FORMATS["s16le"],
    "cu8": RAW_FORMATS["u8"],
}


def raw_name_of(path: AnyPath) -> str | None:
    """The raw format that a suffix such as .cf32 states."""
    name = Path(path).suffix.lower().removeprefix(".")
    return name if name in COMPLEX_RAW_FORMATS else None


class FrameReader:
    """Whole frames from a source, as soon as they arrive."""

    def __init__(self, source: Source, encoding: Encoding, channels: int) -> None:
        self._source = source
        self._encoding = encoding
        self._channels = channels
        self.frame_bytes = encoding.width * channels
        self.frames = 0
        self.leftover = np.empty(0, np.uint8)  # the start of the next frame

    def blocks(self, block_frames: int, stop: int | None = None) -> Blocks:
        """Read up to the source's position `stop`, or to its end."""
        while stop is None or self._source.position < stop:
            held = len(self.leftover)
            size = block_frames * self.frame_bytes
            data = np.empty(
                size if stop is None else min(size, held + stop - self._source.position), np.uint8
            )
            data[:held] = self.leftover
            filled = held + self._source.read_arrived(data[held:].data)
            if filled == held:
                return
            whole = filled - filled % self.frame_bytes
            self.leftover = data[whole:filled].copy()
            if whole:
                self.frames += whole // self.frame_bytes
                # A small block must not keep a large buffer alive.
                data = data if whole == len(data) else data[:whole].copy()
                yield self._encoding.decode(data).reshape(-1, self._channels)
