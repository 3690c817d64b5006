"""Sound and spectrograms as data URIs, so that the page needs no other file."""

import base64
import io
import math
import struct
import wave
import zlib

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from burstmend.operators._samples import Floats

LOWEST_PLAYABLE_RATE = 3000  # browsers refuse less
_HIGHEST_CLIP_RATE = 48_000
_FADE_SECONDS = 0.01

SPECTROGRAM_RANGE_DB = 90
_COLUMNS, _ROWS, _SHADES = 400, 128, 48
_COLOURS = [(8, 10, 28), (38, 34, 104), (132, 44, 132), (226, 84, 84), (252, 170, 60), (255, 250, 200)]


def _data_uri(media_type: str, content: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def wav_uri(samples: Floats, rate: float) -> str:
    """16-bit mono, faded at both ends so that the only click to be heard is the gap's."""
    edge_distance = np.minimum(np.arange(len(samples)), np.arange(len(samples))[::-1])
    samples = samples * np.minimum(edge_distance / (_FADE_SECONDS * rate), 1)
    factor = math.ceil(rate / _HIGHEST_CLIP_RATE)
    if factor > 1:
        frames = math.ceil(len(samples) / factor)
        samples = np.fft.irfft(np.fft.rfft(samples, frames * factor), frames) / factor
    file = io.BytesIO()
    with wave.open(file, "wb") as writer:
        writer.setparams((1, 2, round(rate / factor), 0, "NONE", ""))
        writer.writeframes(np.rint(samples * 32768).clip(-32768, 32767).astype(np.int16).tobytes())
    return _data_uri("audio/wav", file.getvalue())


def frequency_height(share_of_nyquist: float) -> float:
    """From 0 to 1. A square root gives the low notes room, and unlike a logarithm it reaches 0 Hz."""
    return math.sqrt(share_of_nyquist)


def spectrogram_db(samples: Floats, window_frames: int) -> Floats:
    """(rows, columns), with the highest frequency first and rows spaced as in `frequency_height`."""
    padded = np.pad(samples, window_frames // 2, mode="reflect")
    centres = np.linspace(0, len(samples), _COLUMNS).astype(int)
    frames = sliding_window_view(padded, window_frames)[centres] * np.blackman(window_frames)
    power = np.abs(np.fft.rfft(frames, 4 * window_frames)) ** 2
    first_bins = ((np.arange(_ROWS) / _ROWS) ** 2 * power.shape[1]).astype(int)
    return 10 * np.log10(np.maximum.reduceat(power, first_bins, axis=1).T[::-1] + 1e-30)


def spectrogram_uri(levels_db: Floats, top_db: float) -> str:
    brightness = np.clip(1 + (levels_db - top_db) / SPECTROGRAM_RANGE_DB, 0, 1)
    shades = np.rint(brightness * (_SHADES - 1)).astype(np.uint8)
    stops = np.linspace(0, _SHADES - 1, len(_COLOURS))
    palette = np.stack([np.interp(range(_SHADES), stops, part) for part in np.transpose(_COLOURS)], axis=1)
    chunks = [
        b"IHDR" + struct.pack(">IIBBBBB", shades.shape[1], shades.shape[0], 8, 3, 0, 0, 0),
        b"PLTE" + palette.astype(np.uint8).tobytes(),
        b"IDAT"
        + zlib.compress(np.pad(shades, ((0, 0), (1, 0))).tobytes(), 9),  # each row starts with filter 0
        b"IEND",
    ]
    framed = (
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) for chunk in chunks
    )
    return _data_uri("image/png", b"\x89PNG\r\n\x1a\n" + b"".join(framed))
