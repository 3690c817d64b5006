"""What our nodes share. Elements are plain arrays; what we know of their gaps rides in the metadata."""

from collections import deque
from collections.abc import Awaitable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from streamz import Stream

from burstmend._sound import SoundInfo
from burstmend.operators._blocks import as_frames
from burstmend.operators._errors import ParameterError
from burstmend.operators._events import Gap
from burstmend.operators._samples import Mask, SampleFormat, Samples

from .lifecycle import Ending, downstream_of, fail, guard_queues, upstream_of

_MARKS_KEY = "burstmend"


class Marks(NamedTuple):
    """News that travels with a block. Its gaps may lie in earlier blocks too."""

    gaps: tuple[Gap, ...] = ()
    settled_frames: int | None = None  # no later gap starts before this; None means the block's end
    repair_nan: bool = True


Outputs = Iterable[tuple[Any, Marks | None]]


class Events(Stream):
    """A node's side output. It hangs below the node, so that both share one event loop."""

    def update(self, x: Any, who: Stream | None = None, metadata: Any = None) -> list[Any]:
        return []


def unpack(element: Any, channels: int | None) -> tuple[Samples, Mask | bool, bool]:
    """An array, a masked array or a (block, missing) pair: its frames, its losses, and whether it is 1-D."""
    block, missing = element if isinstance(element, tuple) and len(element) == 2 else (element, False)
    return *as_frames(block, missing, channels), getattr(block, "ndim", 2) == 1


class BlockNode(Ending):
    """Subclasses write `process` and `flush`, which give (element, marks) pairs, and may `announce` events.

    A node that holds input back keeps `taken` and `passed` up to date, in any unit. An element's metadata is
    retained until `passed` reaches what `taken` was after that element.
    """

    taken: float = 0
    passed: float = 0
    # What this node emits, as far as it is known. Nodes further down take their rate from it.
    sound_info: SoundInfo | None = None

    def __init__(
        self, upstream: Stream, *, rate: float | None = None, stream_name: str | None = None
    ) -> None:
        above = [upstream, *upstream_of(upstream)]
        described = [node for node in above if hasattr(node, "sound_info") and node.rate]
        self.rate = rate if rate is not None else next((node.rate for node in described), None)
        self.sound_info = self._input_info = next((node.sound_info for node in described), None)
        super().__init__(upstream, stream_name=stream_name)
        self.events = Events(self)
        self._announced: list[tuple[Events, Any]] = []
        self._retained: deque[tuple[float, list[dict[str, Any]]]] = deque()
        self._started = self._ended = False
        guard_queues(above)

    def process(self, element: Any, marks: Marks) -> Outputs:
        raise NotImplementedError

    def flush(self) -> Outputs:
        return ()

    def announce(self, event: Any, on: Events | None = None) -> None:
        """Queue an event, to be emitted before the blocks of this step."""
        self._announced.append((on or self.events, event))

    def known_rate(self) -> float:
        if self.rate is None:
            self.destroy()
            raise ParameterError(f"{type(self).__name__} needs rate=, as no node before it knows the rate")
        return self.rate

    def info_of(self, block: Samples) -> SoundInfo:
        """The source's description, corrected for what other nodes have made of its blocks since."""
        info, own_format = self._input_info, SampleFormat.from_dtype(block.dtype)
        rate, channels = round(self.known_rate()), block.shape[1]
        if info is None:
            return SoundInfo(rate, channels, own_format)
        if info.sample_format.dtype != block.dtype:
            info = replace(info, sample_format=own_format, subtype=None)
        return replace(info, rate=rate, channels=channels)

    def update(self, x: Any, who: Stream | None = None, metadata: Any = None) -> list[Awaitable[Any]]:
        if self._ended:
            raise ParameterError(f"{type(self).__name__} got a block after its stream had ended")
        if not self._started:
            self._started = True
            guard_queues(downstream_of(self))
        marks, foreign = Marks(), []
        for entry in metadata or ():
            if _MARKS_KEY in entry:
                marks = entry[_MARKS_KEY]._replace(gaps=marks.gaps + entry[_MARKS_KEY].gaps)
            else:
                foreign.append(entry)
        try:
            outputs = list(self.process(x, marks))
            if foreign:
                self._retain_refs(foreign)
                self._retained.append((self.taken, foreign))
            return self._pass_on(outputs)
        except ParameterError:
            raise  # a refused block leaves the stream as it was
        except BaseException:
            fail(self)
            raise

    def end_of_stream(self) -> list[Awaitable[Any]]:
        if self._ended:
            return []
        self._ended = True
        outputs = list(self.flush())
        self.passed = self.taken
        return self._pass_on(outputs)

    def _pass_on(self, outputs: list[tuple[Any, Marks | None]]) -> list[Awaitable[Any]]:
        waits, done = [], []
        announced, self._announced = self._announced, []
        for stream, event in announced:
            waits += stream._emit(event)
        while self._retained and self._retained[0][0] <= self.passed:
            done += self._retained.popleft()[1]
        for number, (element, marks) in enumerate(outputs, 1):
            metadata = [] if marks is None else [{_MARKS_KEY: marks}]
            waits += self._emit(element, metadata=metadata + done if number == len(outputs) else metadata)
        self._release_refs(done)
        return waits
