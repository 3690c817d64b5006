"""Locates corrupted samples that carry no mark, from the redundancy of an oversampled stream."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from .._events import Gap
from .._samples import Floats, Mask, SampleFormat, Samples
from .basis import Band, window_basis

_CORE_FRAMES = 128
_MOST_SUSPECTS = 32
_SMALLEST_ERROR_STEPS = 8  # a few steps in near silence are rounding, however isolated


class RedundancyDetector:
    """Tests each window's part in K's null space, where a sound stream leaves only its noise.

    Windows that hold a known gap are passed over, as is one side's length at the stream's two ends.
    """

    def __init__(self, band: Band, channels: int, sample_format: SampleFormat, gains: Floats | None) -> None:
        self._band, self._format, self._gains = band, sample_format, 1.0 if gains is None else gains
        self._side_frames = band.side_frames
        self._window_frames = _CORE_FRAMES + 2 * self._side_frames
        self._null = window_basis(band, self._window_frames).null_vectors
        self._leverage = np.maximum((self._null**2).sum(axis=0), 1e-30)
        self._held, self._base = np.empty((0, channels)), 0

    @property
    def settled_frames(self) -> int:
        return self._base + self._side_frames if self._base else 0

    def push(
        self, block: Samples, missing: Mask | bool, known_gaps: Iterable[Gap], known_until: int
    ) -> list[Gap]:
        """Every gap of another kind that starts before `known_until` has been given by now."""
        values = np.where(missing, np.nan, self._format.to_float(block) * self._gains)
        self._held = held = np.concatenate([self._held, values])
        for gap in known_gaps:
            frames = slice(max(gap.start_frame - self._base, 0), max(gap.stop_frame - self._base, 0))
            held[frames, slice(None) if gap.channels is None else list(gap.channels)] = np.nan
        found, width = [], self._band.width
        starts = range(0, min(len(held), known_until - self._base) - self._window_frames + 1, _CORE_FRAMES)
        for start in starts if len(self._null) >= _MOST_SUSPECTS // 2 else ():
            for first in range(0, held.shape[1], width):
                for row in self._locate(
                    held[start : start + self._window_frames, first : first + width].ravel()
                ):
                    frame, channel = divmod(int(row), width)
                    if 0 <= frame - self._side_frames < _CORE_FRAMES:
                        frame += self._base + start
                        found.append(Gap(frame, frame + 1, (first + channel,), "corrupt"))
        self._held = held[len(starts) * _CORE_FRAMES :]
        self._base += len(starts) * _CORE_FRAMES
        return found

    def _stands_out(self, syndrome: Floats) -> bool:
        """Noise alone puts the largest sample's share about 25 times above the median one."""
        shares = (syndrome @ self._null) ** 2 / self._leverage
        return bool(shares.max() > 120 * np.partition(shares, len(shares) // 2)[len(shares) // 2])

    def _locate(self, flat: Floats) -> NDArray[np.intp]:
        nothing = np.empty(0, np.intp)
        if not np.isfinite(flat).all():
            return nothing
        syndrome = self._null @ flat
        rounding = 1e-13 * (flat @ flat) / len(flat)  # what the null vectors themselves let through
        if syndrome @ syndrome <= rounding * len(syndrome) or not self._stands_out(syndrome):
            return nothing
        rows, errors = self._pruned(syndrome, self._suspects(syndrome, rounding), rounding)
        if not len(rows):
            return nothing
        resolution = max(self._format.step, np.diff(np.unique(flat)).min(initial=np.inf))
        clipped = (abs(flat[rows]) >= abs(flat).max()) & (errors * flat[rows] < 0)
        if clipped.any() or abs(errors).max() < _SMALLEST_ERROR_STEPS * resolution:
            return nothing
        return np.sort(rows)

    def _suspects(self, syndrome: Floats, rounding: float) -> list[int]:
        """Add the sample that explains most, until only noise is left; none if that never happens."""
        rows: list[int] = []
        columns, rest = self._null.copy(), syndrome.copy()
        while len(rows) < min(_MOST_SUSPECTS, len(syndrome) // 2):
            lengths = np.einsum("ij,ij->j", columns, columns)
            gains = (rest @ columns) ** 2 / np.maximum(lengths, 1e-9)
            row = int(gains.argmax())
            noise = max((rest @ rest - gains[row]) / (len(rest) - len(rows) - 1), rounding)
            if gains[row] < 25 * noise and not self._stands_out(rest):
                return rows
            if rest @ rest <= rounding * len(rest):
                return rows
            direction = columns[:, row] / np.sqrt(lengths[row])
            rest -= direction * (direction @ rest)
            columns -= np.outer(direction, direction @ columns)
            rows.append(row)
        return []

    def _pruned(self, syndrome: Floats, rows: list[int], rounding: float) -> tuple[NDArray[np.intp], Floats]:
        """Acquit, one by one, the suspects whose error is not far beyond its own uncertainty."""
        errors = np.empty(0)
        while rows:
            inverse = np.linalg.pinv(self._null[:, rows])
            errors = inverse @ syndrome
            rest = syndrome - self._null[:, rows] @ errors
            noise = max(rest @ rest / (len(rest) - len(rows)), rounding)
            evidence = errors**2 / (noise * (inverse**2).sum(axis=1))
            if evidence.min() > 50:
                break
            rows.pop(int(evidence.argmin()))
        return np.array(rows, np.intp), errors
