"""The node that turns numbered packets into a stream of the right duration."""

from numbers import Integral
from typing import Any, get_args

import numpy as np
from streamz import Stream

from burstmend.operators._blocks import as_frames
from burstmend.operators._engine.packets import Numbering, PacketCounters, PacketOrderer, Piece
from burstmend.operators._engine.settings import check_number
from burstmend.operators._errors import ParameterError
from burstmend.operators._events import Gap

from .node import BlockNode, Marks, Outputs


class order_packets(BlockNode):
    """Takes (number, block) pairs and emits the blocks in order, with marked silence for the lost ones.

    `numbering` says whether numbers count packets or frames; they wrap at `counter_bits`. Up to `latency_ms`
    of sound waits for a packet that is out of order. `None` in place of a pair gives up on the next packet.
    `events` emits a `PacketEvent` for each packet that is lost or dropped, and for each resynchronisation.
    """

    def __init__(
        self,
        upstream: Stream,
        *,
        rate: float | None = None,
        numbering: Numbering = "sequence",
        counter_bits: int | None = None,
        latency_ms: float = 0,
        max_jump_ms: float = 5000,
        stream_name: str | None = None,
    ) -> None:
        if numbering not in get_args(Numbering):
            raise ParameterError(f"numbering must be sequence or position, not {numbering!r}")
        if counter_bits is not None and not (isinstance(counter_bits, int) and 2 <= counter_bits <= 64):
            raise ParameterError(f"counter_bits must be a whole number from 2 to 64, not {counter_bits!r}")
        if rate is not None:
            check_number("the rate", rate, positive=True)
        check_number("latency_ms", latency_ms)
        check_number("max_jump_ms", max_jump_ms, positive=True)
        super().__init__(upstream, rate=rate, stream_name=stream_name)
        self._channels: int | None = None  # fixed by the first packet
        self._orderer = PacketOrderer(
            numbering=numbering,
            counter_bits=counter_bits,
            wait_frames=round(latency_ms * self.known_rate() / 1000),
            max_jump_frames=round(max_jump_ms * self.known_rate() / 1000),
            on_event=self.announce,
        )

    @property
    def counters(self) -> PacketCounters:
        return self._orderer.counters

    def process(self, element: Any, marks: Marks) -> Outputs:
        if element is None:
            return self._outputs(self._orderer.give_up())
        if not (isinstance(element, tuple) and len(element) == 2):
            raise ParameterError(f"a packet must be a (number, block) pair, not {type(element).__name__}")
        number, block = element
        if not isinstance(number, Integral):
            raise ParameterError(f"a packet's number must be an integer, not {number!r}")
        self._channels = as_frames(block, channels=self._channels)[0].shape[1]
        return self._outputs(self._orderer.push(int(number), np.asanyarray(block)))

    def flush(self) -> Outputs:
        return self._outputs(self._orderer.flush())

    def _outputs(self, pieces: list[Piece]) -> Outputs:
        self.taken, self.passed = self.counters.received, self._orderer.finished_packets
        return [
            (block, Marks((Gap(start, start + len(block), cause="packet"),)) if lost else None)
            for block, start, lost in pieces
        ]
