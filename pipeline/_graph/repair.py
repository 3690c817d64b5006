"""The two main nodes: `detect_gaps` marks the stream, and `repair_gaps` mends it."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any, Unpack

from numpy.typing import ArrayLike
from streamz import Stream

from burstmend.operators._engine import Counters, Engine, Settings
from burstmend.operators._engine.finder import GapFinder, GapJoiner, check_detection, marked_gaps
from burstmend.operators._engine.settings import BandOptions, RepairOptions
from burstmend.operators._errors import ParameterError
from burstmend.operators._events import Cause, Gap
from burstmend.operators._models.band import CacheInfo
from burstmend.operators._samples import Samples

from .lifecycle import upstream_of
from .node import BlockNode, Events, Marks, Outputs, unpack


class detect_gaps(BlockNode):
    """Passes blocks on at once, unchanged, and tells `repair_gaps` of the gaps. `events` emits each `Gap`.

    `gaps` are known ones; with them, nothing else is looked for unless `detect` is true. A `repair_gaps`
    below lends this node its latency and its band limit.
    """

    def __init__(
        self,
        upstream: Stream,
        *,
        rate: float | None = None,
        gaps: Iterable[Gap] | None = None,
        detect: bool | None = None,
        kinds: Collection[Cause] | None = None,
        sensitivity: float = 0.5,
        sentinels: Sequence[float] = (),
        stream_name: str | None = None,
        **band: Unpack[BandOptions],
    ) -> None:
        check_detection(kinds, sensitivity)
        self.settings = Settings(**band)
        self._listed, self._sensitivity, self._sentinels = list(gaps or ()), sensitivity, sentinels
        self._kinds = kinds if (gaps is None if detect is None else detect) else ()
        self._repair_nan = self._kinds is None or "nan" in self._kinds
        self._finder: GapFinder | None = None
        self._joiner = GapJoiner()
        self._channels: int | None = None
        super().__init__(upstream, rate=rate, stream_name=stream_name)
        self.suspects = Events(self)
        self.known_rate()

    def process(self, element: Any, marks: Marks) -> Outputs:
        block, missing, flat = unpack(element, self._channels)
        if self._finder is None:
            self._channels, self._no_frames = block.shape[1], (block[:0, 0] if flat else block[:0]).copy()
            self._finder = GapFinder(
                self.known_rate(),
                self._channels,
                self.info_of(block).sample_format,
                self.settings,
                listed=self._listed,
                kinds=self._kinds,
                sensitivity=self._sensitivity,
                sentinels=self._sentinels,
            )
        return [(element, self._marks(self._finder.push(block, missing, marks.gaps), marks))]

    def flush(self) -> Outputs:
        if self._finder and (gaps := self._finder.flush()):
            yield self._no_frames, self._marks(gaps, Marks())
        for gap in self._joiner.push((), math.inf):
            self.announce(gap)
        self._announce_suspects()

    def _announce_suspects(self) -> None:
        for suspect in self._finder.take_suspects() if self._finder else ():
            self.announce(suspect, on=self.suspects)

    def _marks(self, gaps: list[Gap], earlier: Marks) -> Marks:
        assert self._finder is not None
        settled = self._finder.settled_frames
        # With a deadline, a listener wants each piece at once; without, it wants whole gaps.
        for gap in self._joiner.push(gaps, settled) if self.settings.latency_ms is None else gaps:
            self.announce(gap)
        self._announce_suspects()
        if earlier.settled_frames is not None:
            settled = min(settled, earlier.settled_frames)
        return Marks((*earlier.gaps, *gaps), settled, self._repair_nan)


class repair_gaps(BlockNode):
    """Emits the repaired stream. Losses are NaN, masks, and whatever nodes above have marked.

    `gaps` emits a `Gap` as soon as a loss is known; `events` emits its `Repair` once it has left.
    """

    def __init__(
        self,
        upstream: Stream,
        *,
        rate: float | None = None,
        latency_ms: float | None = None,
        remove_inserted: bool = False,
        smooth_splices: bool = False,
        frame_causal: bool = False,
        stream_name: str | None = None,
        **options: Unpack[RepairOptions],
    ) -> None:
        self._settings = Settings(
            latency_ms=latency_ms, remove_inserted=remove_inserted, smooth_splices=smooth_splices, **options
        )
        super().__init__(upstream, rate=rate, stream_name=stream_name)
        self.gaps, self._flat = Events(self), False
        self._channels: int | None = None  # fixed by the first block
        pairs = self._settings.layout == "derivative"
        self.engine = self._new_engine(self.sound_info.channels if self.sound_info else 1 + pairs)
        self.engine.frame_causal |= frame_causal
        for node in upstream_of(self):
            if isinstance(node, detect_gaps):
                node.settings = self._settings if self._has_band() else self._with_latency(node.settings)
                break

    @property
    def latency_frames(self) -> int | None:
        return self.engine.latency_frames

    @property
    def latency_ms(self) -> float | None:
        return self.engine.latency_ms

    @property
    def counters(self) -> Counters:
        return self.engine.counters

    def precompute(self, *patterns: ArrayLike) -> None:
        """Factor loss patterns ahead of time, as `Concealer.precompute` does."""
        self.engine.precompute(patterns)

    def cache_info(self) -> CacheInfo:
        return self.engine.cache_info()

    def process(self, element: Any, marks: Marks) -> Outputs:
        block, missing, self._flat = unpack(element, self._channels)
        engine = self.engine
        if self._channels is None:
            engine.reset(channels=block.shape[1])
            engine.set_format(self.info_of(block).sample_format)
            self._channels = block.shape[1]
        if self.gaps.downstreams:
            # A detector above reports NaN itself.
            seen = marked_gaps(block, missing, engine.received_frames)
            for gap in (*marks.gaps, *(g for g in seen if g.cause != "nan" or marks.settled_frames is None)):
                self.announce(gap, on=self.gaps)
        engine.repair_nan = marks.repair_nan
        engine.on_repair = self.announce if self.events.downstreams else None
        return self._outputs(
            engine.push(block, missing=missing, gaps=marks.gaps, settled_frames=marks.settled_frames)
        )

    def flush(self) -> Outputs:
        return self._outputs(self.engine.flush())

    def _outputs(self, block: Samples) -> Outputs:
        self.taken, self.passed = self.engine.received_frames, self.engine.sent_frames
        return [(block[:, 0] if self._flat else block, None)] if len(block) else []

    def _new_engine(self, channels: int) -> Engine:
        try:
            engine = Engine(self.known_rate(), channels, self._settings)
        except ParameterError:
            self.destroy()
            raise
        if self._settings.latency_ms is not None:
            engine.warm_up()
        return engine

    def _has_band(self) -> bool:
        return self._settings.ratio is not None or self._settings.band_hz is not None

    def _with_latency(self, settings: Settings) -> Settings:
        return replace(settings, latency_ms=self._settings.latency_ms, max_gap_ms=self._settings.max_gap_ms)
