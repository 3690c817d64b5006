"""Puts numbered packets back in order, and turns the ones that never came into gaps of their length."""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from burstmend.operators._samples import SampleFormat, Samples

Numbering = Literal["sequence", "position"]
PacketFate = Literal["lost", "late", "duplicate", "stray", "resync"]


@dataclass(frozen=True, slots=True)
class PacketEvent:
    """What became of the packet `number`, when `frame` frames had left."""

    fate: PacketFate
    number: int
    frame: int


@dataclass(frozen=True)
class PacketCounters:
    """Running totals, in packets. A late packet has been counted as lost before."""

    received: int = 0
    lost: int = 0
    late: int = 0
    duplicate: int = 0
    stray: int = 0
    resync: int = 0


class Piece(NamedTuple):
    """A packet's block, or silence in the place of one that is lost."""

    block: Samples
    start_frame: int
    lost: bool


class _Packet(NamedTuple):
    number: int
    block: Samples
    arrival: int


class PacketOrderer:
    """Packets wait for an earlier one until they span more than `wait_frames`.

    A number more than `max_jump_frames` from the expected one is a stray, unless the next packet follows it:
    then the sender has started anew, and the stream goes on with no gap.
    """

    _next: int | None  # the number due to leave

    def __init__(
        self,
        *,
        numbering: Numbering,
        counter_bits: int | None,
        wait_frames: int,
        max_jump_frames: int,
        on_event: Callable[[PacketEvent], object],
    ) -> None:
        self._by_position = numbering == "position"
        self._modulus = counter_bits and 1 << counter_bits
        self._wait_frames = wait_frames
        self._max_jump_frames = max_jump_frames
        self._on_event = on_event
        self._totals: Counter[str] = Counter()
        self._sent_frames = 0
        self._latest: Samples = np.empty(0)  # a lost packet is taken to be like the last one that left
        self._suspect: _Packet | None = None
        self._begin()

    @property
    def counters(self) -> PacketCounters:
        return PacketCounters(**self._totals)

    @property
    def finished_packets(self) -> int:
        """How many of the first arrivals are no longer held."""
        waiting = [*self._held.values(), *([self._suspect] if self._suspect else [])]
        return min((packet.arrival for packet in waiting), default=self._totals["received"])

    def push(self, number: int, block: Samples) -> list[Piece]:
        """Take a packet, and return what can leave now. The caller may reuse `block`."""
        packet = _Packet(number, block.copy(), self._totals["received"])
        self._totals["received"] += 1
        if not len(block):
            return []
        suspect = self._suspect
        self._suspect = None
        expected = self._expected()
        is_near = expected is None or self._is_near(packet, expected)
        if suspect and not is_near and number != suspect.number and self._is_near(packet, suspect.number):
            return self._resynchronise(suspect) + self._admit(packet)
        if suspect:
            self._report("stray", suspect.number)
        if is_near:
            return self._admit(packet)
        self._suspect = packet
        return []

    def give_up(self) -> list[Piece]:
        """The next packet is due, whether or not it has come."""
        if self._next is None and self._held:
            self._next = min(self._held)
            return self._release()
        return [] if self._next is None else [self._lose(), *self._release()]

    def flush(self) -> list[Piece]:
        suspect = self._suspect
        self._suspect = None
        pieces = self._resynchronise(suspect) if suspect else []
        return pieces + self._release(everything=True)

    def _begin(self) -> None:
        # Numbers are unwrapped from here on. The first packets wait too, as an earlier one may follow.
        self._next = None
        self._held: dict[int, _Packet] = {}
        self._given_up: deque[range] = deque()

    def _expected(self) -> int | None:
        return min(self._held, default=None) if self._next is None else self._next

    def _distance(self, number: int, origin: int) -> int:
        if not self._modulus:
            return number - origin
        return (number - origin + self._modulus // 2) % self._modulus - self._modulus // 2

    def _count(self, block: Samples) -> int:
        """How far a packet moves the counter."""
        return len(block) if self._by_position else 1

    def _frames(self, count: int, like: Samples) -> int:
        return count if self._by_position else count * len(like)

    def _is_near(self, packet: _Packet, origin: int) -> bool:
        distance = abs(self._distance(packet.number, origin))
        like = max(packet.block, self._latest, key=len)
        return self._frames(distance, like) <= max(self._max_jump_frames, len(like)) + self._wait_frames

    def _resynchronise(self, first: _Packet) -> list[Piece]:
        pieces = self._release(everything=True)
        self._report("resync", first.number)
        self._begin()
        return pieces + self._admit(first)

    def _admit(self, packet: _Packet) -> list[Piece]:
        expected = self._expected()
        number = packet.number if expected is None else expected + self._distance(packet.number, expected)
        if self._next is not None and number + self._count(packet.block) <= self._next:
            self._report("late" if any(number in span for span in self._given_up) else "duplicate", number)
        elif number in self._held and len(packet.block) <= len(self._held[number].block):
            self._report("duplicate", number)
        else:
            self._held[number] = packet
        return self._release()

    def _release(self, *, everything: bool = False) -> list[Piece]:
        pieces = []
        while self._held:
            first = min(self._held)
            if self._next is None or first > self._next:
                last = max(self._held)
                newest = self._held[last].block
                if self._frames(last - first, newest) + len(newest) <= self._wait_frames and not everything:
                    break
                self._next = first if self._next is None else self._next
                while self._next < first:
                    pieces.append(self._lose())
            whole = self._held.pop(first).block
            # Packets numbered by position may overlap.
            if len(block := whole[self._next - first :]):
                self._latest = whole
                pieces.append(self._leave(block, lost=False))
        return pieces

    def _lose(self) -> Piece:
        assert self._next is not None
        frames = len(self._latest)
        if self._by_position and self._held:
            # After a short packet, the one beyond the hole tells the usual size better.
            following = min(self._held)
            frames = min(max(frames, len(self._held[following].block)), following - self._next)
        silence = np.zeros((frames, *self._latest.shape[1:]), self._latest.dtype)
        if silence.dtype.kind == "u":  # silence is the middle of the range
            silence = SampleFormat.from_dtype(silence.dtype).from_float(silence.astype(float))
        self._report("lost", self._next)
        self._given_up.append(range(self._next, self._next + self._count(silence)))
        forgotten_frames = self._max_jump_frames + self._wait_frames
        while self._frames(self._next - self._given_up[0].stop, silence) > forgotten_frames:
            self._given_up.popleft()
        return self._leave(silence, lost=True)

    def _leave(self, block: Samples, *, lost: bool) -> Piece:
        assert self._next is not None
        self._next += self._count(block)
        self._sent_frames += len(block)
        return Piece(block, self._sent_frames - len(block), lost)

    def _report(self, fate: PacketFate, number: int) -> None:
        self._totals[fate] += 1
        wrapped = number % self._modulus if self._modulus else number
        self._on_event(PacketEvent(fate, wrapped, self._sent_frames))
