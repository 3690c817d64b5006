"""The numbers that define a protected stream. They are its stored format: a change needs a new version."""

import json
import math
from dataclasses import dataclass

from burstmend.operators._errors import FileError, ParameterError
from burstmend.operators._models.band.instrument import Band
from burstmend.operators._models.band.tiles import SPAN_FRAMES

VERSION = 1
HOP_FRAMES = 256  # source frames per step of the rate conversion
ROLLOFF = 0.05  # the pairs' band reaches this share past half the source rate
GAIN = 0.28  # under the reciprocal of the filters' absolute sum, so that no input can clip

_REDUNDANCY_MARGIN = 1.15  # m (1 − r) must pass 1, and the noise gain soars as it nears 1
_RATIOS = (0.05, 0.95)
_LONGEST_BURST_MS = 10_000
_HEADER_BYTES = 256  # fixed, so that the length can be filled in when the stream ends


def _pairs_per_hop(ratio: float) -> int:
    if not _RATIOS[0] <= ratio <= _RATIOS[1]:
        raise ParameterError(f"protection needs a ratio from {_RATIOS[0]} to {_RATIOS[1]}, not {ratio!r}")
    return math.ceil(HOP_FRAMES * (1 + ROLLOFF) / (2 * ratio) - 1e-9)


def spacing_for(ratio: float) -> int:
    """The interleaving m that `protect` uses: a burst costs every m-th pair."""
    return math.ceil(_REDUNDANCY_MARGIN / (1 - ratio) - 1e-9)


def branch_delay_frames(burst_frames: int, spacing: int) -> int:
    """The delay between the interleaver's branches. It passes the burst, to keep their losses apart."""
    return spacing * (math.ceil(burst_frames / spacing) + 1)


@dataclass(frozen=True, kw_only=True)
class Design:
    ratio: float
    burst_ms: float
    source_rate: float
    source_frames: int | None = None
    channel_mask: int | None = None  # the source's speakers, which the stream's own channels are not

    def __post_init__(self) -> None:
        if not 0 < self.burst_ms <= _LONGEST_BURST_MS:
            raise ParameterError(
                f"the burst must be above 0 and at most {_LONGEST_BURST_MS} ms, not {self.burst_ms!r}"
            )
        if self.source_rate != int(self.source_rate) or self.rate < 1:
            raise ParameterError(f"protection needs a whole, positive rate, not {self.source_rate!r}")

    @classmethod
    def from_protected_rate(cls, rate: float, *, ratio: float, burst_ms: float) -> "Design":
        """For a stream with no header. Where two source rates give this rate, the rounder one is meant."""
        hop = _pairs_per_hop(ratio)
        near = round(rate * HOP_FRAMES / hop)
        fitting = [r for r in (near, near - 1, near + 1) if round(r * hop / HOP_FRAMES) == rate]
        if not fitting:
            raise ParameterError(f"no stream protected at ratio {ratio:g} has a rate of {rate:g} Hz")
        return cls(ratio=ratio, burst_ms=burst_ms, source_rate=max(fitting, key=lambda r: math.gcd(r, 100)))

    @classmethod
    def from_header(cls, header: bytes) -> "Design":
        try:
            fields = json.loads(header)
            version = fields["version"]
            frames = fields.get("source_frames")
            mask = fields.get("channel_mask")
            if version != VERSION:
                raise FileError(f"the protected stream has version {version!r}; this release reads {VERSION}")
            return cls(
                ratio=float(fields["ratio"]),
                burst_ms=float(fields["burst_ms"]),
                source_rate=int(fields["source_rate"]),
                source_frames=None if frames is None else max(int(frames), 0),
                channel_mask=None if mask is None else int(mask) & 0xFFFFFFFF,
            )
        except (ValueError, KeyError, TypeError, OverflowError) as error:
            raise FileError(
                f"the protection header is damaged ({error}); give its ratio and burst"
            ) from error

    def header(self) -> bytes:
        return json.dumps({"version": VERSION, **vars(self)}).encode().ljust(_HEADER_BYTES)

    @property
    def pairs_per_hop(self) -> int:
        return _pairs_per_hop(self.ratio)

    @property
    def rate(self) -> int:
        """Pairs a second, rounded for the sake of file headers."""
        return round(self.source_rate * self.pairs_per_hop / HOP_FRAMES)

    @property
    def spacing(self) -> int:
        return spacing_for(self.ratio)

    @property
    def branch_delay_frames(self) -> int:
        return branch_delay_frames(math.ceil(self.burst_ms * self.rate / 1000), self.spacing)

    @property
    def interleaver_ms(self) -> float:
        return (self.spacing - 1) * self.branch_delay_frames / self.rate * 1000

    @property
    def guard_ms(self) -> float:
        """From one burst's start to the next, for their losses not to mingle."""
        return self.spacing * self.branch_delay_frames / self.rate * 1000

    @property
    def protect_latency_ms(self) -> float:
        return 2 * HOP_FRAMES / self.source_rate * 1000

    @property
    def unprotect_latency_ms(self) -> float:
        """The interleaver, the solver's look-ahead and the rate conversion, for bursts within the design."""
        solver_frames = SPAN_FRAMES + Band(self.ratio, pairs=True).side_frames
        return self.interleaver_ms + (solver_frames + 3 * self.pairs_per_hop) / self.rate * 1000
