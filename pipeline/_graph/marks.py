"""How a node tells the nodes below it of gaps.

Marks cannot ride in streamz's metadata, which `flatten` delays, `zip` doubles and a user's node may drop. So
each reader has a feed from the marking node, and takes from it by frame position. The metadata carries only a
`Stamp`, by which a reader notices that frames were dropped or added on the way.
"""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from streamz import Stream

from burstmend.operators._engine import Settings
from burstmend.operators._errors import ParameterError
from burstmend.operators._events import Gap

from .topology import sample_inputs_of, walk

STAMP_KEY = "burstmend"

# The settings of the repair that a reader wants gaps found for; None leaves them to the detector.
Need = Settings | None


class Marks(NamedTuple):
    """What has become known with a block. The gaps may lie in earlier blocks too."""

    gaps: Sequence[Gap] = ()
    settled_frames: int | None = None  # no later gap starts before this; None if no detector is at work
    repair_nan: bool = True


NO_MARKS = Marks()


class Stamp(NamedTuple):
    """The frames that a block held when it left a marking node."""

    outlet: "Outlet"
    start_frame: int
    stop_frame: int


class Outlet:
    """The marking node's end of its feeds.

    A detector's gaps come after their frames, so its readers must keep in step with it throughout. Other
    nodes mark a block as they emit it, and what happens to their stream matters only once there is a gap.
    """

    def __init__(self, node: Stream, *, is_detector: bool = False) -> None:
        self.node = node
        self.is_detector = is_detector
        self.frames = 0
        self.channels: int | None = None
        self._feeds: WeakKeyDictionary[Stream, dict[Need, _Feed]] = WeakKeyDictionary()
        self._is_open = False

    def needs(self) -> list[Need]:
        """What the readers ask for, in the order in which they were made."""
        self._open()
        return list(dict.fromkeys(need for feeds in self._feeds.values() for need in feeds))

    def send(self, marks: Marks, need: Need = None) -> None:
        """Publish the marks of the block that is stamped next. Only a detector tells needs apart."""
        self._open()
        if self.is_detector or marks.gaps:
            for feeds in self._feeds.values():
                for wanted, feed in feeds.items():
                    if wanted == need or not self.is_detector:
                        feed.put(self.frames, marks)

    def stamp(self, frames: int, channels: int) -> list[dict[str, Any]]:
        """Count a block, and give its metadata."""
        self._open()
        start = self.frames
        self.frames += frames
        self.channels = channels
        return [{STAMP_KEY: Stamp(self, start, self.frames)}]

    def feed_for(self, reader: Stream, need: Need) -> "_Feed":
        self._open()
        feeds = self._feeds.setdefault(reader, {})
        if need not in feeds:
            feeds[need] = _Feed(self, reader)
            feeds[need].fault = "was connected after the stream had begun"
        return feeds[need]

    def _open(self) -> None:
        if self._is_open:
            return
        self._is_open = True
        below = walk(self.node.downstreams, lambda node: node.downstreams if _passes_marks(node) else ())
        readers = [node for node in below if not _passes_marks(node) and self in outlets_above(node)]
        for reader in sorted(readers, key=lambda node: node.serial_number):
            self._feeds[reader] = {need: _Feed(self, reader) for need in reader.needs()}


def _passes_marks(node: Stream) -> bool:
    return getattr(node, "passes_marks", True)


def outlets_above(reader: Stream) -> list[Outlet]:
    above = walk(sample_inputs_of(reader), lambda node: sample_inputs_of(node) if _passes_marks(node) else ())
    return [node.outlet for node in above if isinstance(getattr(node, "outlet", None), Outlet)]


class _Feed:
    """The marks that one reader has yet to take from one outlet."""

    def __init__(self, outlet: Outlet, reader: Stream) -> None:
        self.fault: str | None = None  # why the marks no longer fit the reader's frames
        self._outlet = outlet
        self._reader_name = type(reader).__name__
        self._waiting: deque[tuple[int, Marks]] = deque()
        self._ahead: list[Gap] = []  # taken, but in frames that the reader has not got yet
        self._latest = Marks(settled_frames=0) if outlet.is_detector else NO_MARKS
        self._stamped_frames = 0
        self._matters = outlet.is_detector

    def put(self, start_frame: int, marks: Marks) -> None:
        self._waiting.append((start_frame, marks))
        self._matters = True

    def take(self, frames: int, channels: int, stamps: Iterable[Stamp]) -> Marks:
        """The marks for a reader that now has `frames` in all."""
        outlet = self._outlet
        start = -1
        for stamp in stamps:
            if stamp.outlet is outlet and stamp.stop_frame > self._stamped_frames:
                start = stamp.start_frame
                self._stamped_frames = stamp.stop_frame
        # A node that cuts blocks anew may hold some frames back, but not the whole of the newest block.
        if frames > outlet.frames or frames <= start:
            self._note_miscount(frames, self._stamped_frames or outlet.frames)
        # The gaps of lost packets hold for a mix of the channels too.
        if channels > (outlet.channels or channels) or (outlet.is_detector and channels != outlet.channels):
            self.fault = self.fault or f"got {channels} channels in place of {outlet.channels}"
        return self._marks(frames, before_frame=frames)

    def take_rest(self, frames: int) -> Marks:
        # A stream may be cut off after a whole block, as by `slice`.
        if frames not in (self._outlet.frames, self._stamped_frames):
            self._note_miscount(frames, self._outlet.frames)
        return self._marks(frames, before_frame=math.inf)

    def _note_miscount(self, frames: int, sent_frames: int) -> None:
        self.fault = self.fault or f"got {frames} frames in place of {sent_frames}"

    def _marks(self, frames: int, *, before_frame: float) -> Marks:
        if self.fault and self._matters:
            marker = type(self._outlet.node).__name__
            raise ParameterError(
                f"{self._reader_name} {self.fault}, so the gaps that {marker} marks would be misplaced; "
                "nodes that drop, repeat, resample or join blocks belong after the repair"
                + (", or before detect_gaps" if self._outlet.is_detector else "")
            )
        gaps = self._ahead
        while self._waiting and self._waiting[0][0] < before_frame:
            self._latest = self._waiting.popleft()[1]
            gaps += self._latest.gaps
        self._ahead = [_from_frame(gap, frames) for gap in gaps if gap.stop_frame > frames]
        arrived = [
            _until_frame(gap, frames) for gap in gaps if gap.start_frame < frames or gap.stop_frame <= frames
        ]
        settled = self._latest.settled_frames
        return Marks(arrived, None if settled is None else min(settled, frames), self._latest.repair_nan)


def _from_frame(gap: Gap, frame: int) -> Gap:
    return gap if gap.start_frame >= frame else replace(gap, start_frame=frame)


def _until_frame(gap: Gap, frame: int) -> Gap:
    return gap if gap.stop_frame <= frame else replace(gap, stop_frame=frame)


class Inlet:
    """The reader's end of its feeds. It is made when the first block comes, as the graph is complete then."""

    def __init__(self, reader: Stream, need: Need = None) -> None:
        outlets = outlets_above(reader)
        self.has_detector = any(outlet.is_detector for outlet in outlets)
        self._feeds = [outlet.feed_for(reader, need) for outlet in outlets]
        self._frames = 0
        if len(self._feeds) > 1:
            for feed in self._feeds:
                feed.fault = "is fed by several streams"

    def take(self, shape: tuple[int, ...], stamps: Sequence[Stamp]) -> Marks:
        """The marks that go with the next block, which has this shape."""
        frames, channels = shape
        self._frames += frames
        marks = NO_MARKS
        for feed in self._feeds:  # if there are several, each is either empty or raises
            marks = feed.take(self._frames, channels, stamps)
        return marks

    def take_rest(self) -> Marks:
        marks = NO_MARKS
        for feed in self._feeds:
            marks = feed.take_rest(self._frames)
        return marks
