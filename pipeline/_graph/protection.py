"""The two ends of a protected stream, as nodes."""

from dataclasses import replace
from typing import Any

from streamz import Stream

from burstmend._sound import SoundInfo
from burstmend.operators._engine import Settings
from burstmend.operators._errors import ParameterError
from burstmend.operators._models.contract import Quality
from burstmend.operators._protect.design import Design
from burstmend.operators._protect.receiver import Receiver
from burstmend.operators._protect.sender import Sender
from burstmend.operators._protect.wire import wire_format
from burstmend.operators._samples import SampleFormat, Samples

from .node import BlockNode, Marks, Outputs, unpack


class _Converter(BlockNode):
    """Both ends change the rate, so each counts its progress in seconds of sound."""

    _channels: int | None = None

    def _outputs(self, block: Samples, seconds_in: float, seconds_out: float) -> Outputs:
        self.taken, self.passed = seconds_in, seconds_out
        return [(block, None)] if len(block) else []


class protect(_Converter):
    """Emits each channel as interleaved (f, f′) pairs, from which a burst of `burst_ms` can be undone."""

    def __init__(
        self,
        upstream: Stream,
        *,
        ratio: float = 0.7,
        burst_ms: float = 20,
        rate: int | None = None,
        stream_name: str | None = None,
    ) -> None:
        super().__init__(upstream, rate=rate, stream_name=stream_name)
        source = self.sound_info
        self.design = Design(
            ratio=ratio,
            burst_ms=burst_ms,
            source_rate=self.known_rate(),
            source_frames=source.frames if source else None,
            channel_mask=source.channel_mask if source else None,
        )
        self._sender: Sender | None = None
        self._frames_out = 0
        self.rate, self.latency_ms = self.design.rate, self.design.protect_latency_ms
        source = source or SoundInfo(self.rate, 1, SampleFormat.from_dtype("float32"))
        self.sound_info = replace(
            source,
            rate=self.rate,
            channels=2 * source.channels,
            sample_format=wire_format(source.sample_format),
            frames=None,
            subtype=None,
            protection=self.design.header(),
        )

    def final_header(self) -> bytes:
        return replace(self.design, source_frames=self._sender.frames_in if self._sender else 0).header()

    def process(self, element: Any, marks: Marks) -> Outputs:
        block, missing, _ = unpack(element, self._channels)
        if missing is not False or marks.gaps:
            raise ParameterError("protect got a block with losses; put repair_gaps before it")
        if self._sender is None:
            source_format = self.info_of(block).sample_format
            self._sender, self._channels = Sender(self.design, block.shape[1], source_format), block.shape[1]
        pairs = self._sender.push(block)
        self._frames_out += len(pairs)
        seconds_in = self._sender.frames_in / self.design.source_rate
        return self._outputs(
            pairs, seconds_in, self._frames_out / self.design.rate - self.design.interleaver_ms / 1000
        )

    def flush(self) -> Outputs:
        return [(self._sender.flush(), None)] if self._sender else []


class unprotect(_Converter):
    """Undoes `protect` and its bursts. `events` emits a `Repair` for each, placed in the protected stream.

    A header gives the design. Without one, give `ratio` and `burst_ms`.
    """

    def __init__(
        self,
        upstream: Stream,
        *,
        ratio: float | None = None,
        burst_ms: float | None = None,
        rate: int | None = None,
        quality: Quality = "normal",
        max_gap_ms: float = 2000,
        stream_name: str | None = None,
    ) -> None:
        super().__init__(upstream, rate=rate, stream_name=stream_name)
        wire = self.sound_info
        if ratio is not None and burst_ms is not None:
            design = Design.from_protected_rate(self.known_rate(), ratio=ratio, burst_ms=burst_ms)
        elif wire and wire.protection and ratio is None and burst_ms is None:
            design = Design.from_header(wire.protection)
        else:
            raise ParameterError("a protected stream needs its header, or else both its ratio and its burst")
        self.design = design
        self._settings = Settings(
            layout="derivative", ratio=design.ratio, quality=quality, max_gap_ms=max_gap_ms
        )
        self._receiver: Receiver | None = None
        self._frames_in = 0
        self.rate, self.latency_ms = design.source_rate, design.unprotect_latency_ms
        if wire:
            self._settings.band(design.rate, wire.channels)
            channels = wire.channels // 2
            self.sound_info = replace(
                wire,
                rate=int(design.source_rate),
                channels=channels,
                frames=self.design.source_frames,
                protection=None,
                metadata=replace(wire.metadata, layout_channels=channels, channel_mask=design.channel_mask),
            )

    def process(self, element: Any, marks: Marks) -> Outputs:
        block, missing, _ = unpack(element, self._channels)
        if self._receiver is None:
            sample_format = self.info_of(block).sample_format
            self._receiver = Receiver(
                self.design, block.shape[1], sample_format, self._settings, self.announce
            )
            self._channels = block.shape[1]
        self._frames_in += len(block)
        out = self._receiver.push(
            block, missing=missing, gaps=marks.gaps, settled_frames=marks.settled_frames
        )
        return self._outputs(
            out, self._frames_in / self.design.rate, self._receiver.frames_out / self.design.source_rate
        )

    def flush(self) -> Outputs:
        return self._outputs(self._receiver.flush(), 0, 0) if self._receiver else []
