"""The streaming detector: it runs the finders over a tape of the stream, and merges what they find."""

import math
from collections.abc import Callable, Collection, Iterable, Sequence

import numpy as np

from burstmend.operators._errors import ParameterError
from burstmend.operators._events import Cause, Gap
from burstmend.operators._samples import Mask, SampleFormat, Samples

from .borders import EDGE_FRAMES
from .flat import find_flat
from .marks import SIDE_FRAMES, MarkFinder
from .muted import find_muted
from .onsets import OnsetFinder
from .repeat import find_repeats
from .scattered import find_holes
from .scene import Criteria, Finding, Stretch, Tape
from .splice import find_splices

KINDS: tuple[Cause, ...] = (
    "nan", "sentinel", "zeros", "scattered", "held", "repeat", "edges", "muted", "inserted", "splice",
)  # fmt: skip

# Where findings overlap, the earlier finder's stands.
_FINDERS: list[tuple[Callable[[Stretch, Criteria], Iterable[Finding]], set[Cause]]] = [
    (find_holes, {"scattered", "zeros"}),
    (find_flat, {"zeros", "held", "edges", "inserted"}),
    (find_repeats, {"repeat"}),
    (find_muted, {"muted"}),
    (find_splices, {"splice"}),
]
_SPLICE_REACH = 4  # frames within which a step belongs to the gap beside it


class Detector:
    """Finds the gaps in a stream of (frames, channels) blocks, however the stream is cut into them.

    No gap reported later starts before `settled_frames`. Marked runs of over a third of a second may come
    in adjoining pieces. If `latency_ms` is too short to see both ends of a dropout, only marks, zeros and
    held values are found, from their onset, and all come in pieces.
    """

    def __init__(
        self,
        rate: float,
        channels: int,
        sample_format: SampleFormat,
        *,
        kinds: Collection[Cause] = KINDS,
        sensitivity: float = 0.5,
        sentinels: Sequence[float] = (),
        max_gap_ms: float = 2000,
        latency_ms: float | None = None,
    ) -> None:
        _check_options(sample_format, kinds, sensitivity, sentinels)
        chosen = frozenset(kinds)
        settings = self._settings = Criteria.from_options(
            rate, sample_format, chosen, sensitivity, max_gap_ms
        )
        self._channels = channels
        self._finders = [finder for finder, causes in _FINDERS if causes & chosen]
        self._ahead = settings.look_ahead + SIDE_FRAMES
        self._overhang = EDGE_FRAMES + 8 * settings.cell  # how far before its scene a finding may start
        lag = settings.hop + self._ahead + self._overhang
        hurried = latency_ms is not None and latency_ms * rate / 1000 < lag
        self._onsets = OnsetFinder(settings, max_gap_ms) if hurried else None
        self._marks = MarkFinder(settings, channels, sentinels, look_ahead=not hurried)
        self._tape = Tape(channels, sample_format, kept=settings.history + lag, largest_block=settings.hop)
        self._pending: list[Finding] = []  # these two count the stream's frames
        self._claims: list[Finding] = []
        self._marked = self._scanned = self._frames = self.settled_frames = 0

    def push(self, block: Samples) -> list[Gap]:
        """The gaps that this block settles."""
        hop, settled = self._settings.hop, self.settled_frames
        with np.errstate(all="ignore"):  # NaN and overflow make every test fail, as they should
            while len(block):
                room = hop if self._onsets else self._scanned + hop + self._ahead - self._tape.frames
                piece, block = block[: min(room, hop)], block[min(room, hop) :]
                self._tape.append(piece)
                self._frames += len(piece)
                if self._onsets:
                    self._scan_onsets(self._onsets)
                elif len(piece) == room:
                    self._scan()
        if not self._pending or (self.settled_frames == settled and not self._onsets):
            return []
        return self._release(math.inf if self._onsets else self.settled_frames)

    def flush(self) -> list[Gap]:
        """The remaining gaps, once the stream has ended."""
        hop = self._settings.hop
        with np.errstate(all="ignore"):
            while not self._onsets and self._scanned < self._frames:
                room = self._scanned + hop + self._ahead - self._tape.frames
                self._tape.append(np.full((min(room, hop), self._channels), np.nan))
                if room <= hop:
                    self._scan()
        self.settled_frames = self._frames
        return self._release(math.inf)

    def _scan_onsets(self, onsets: OnsetFinder) -> None:
        scene = self._tape.scene(self._scanned, self._frames, self._settings.history)
        found = self._marks.find(scene) + onsets.find(scene)
        self._pending += _in_stream(found, scene)
        self._scanned = self._frames
        self.settled_frames = max(0, self._frames - onsets.proof_frames)

    def _scan(self) -> None:
        settings, start = self._settings, self._scanned
        # Marks go first, and as far ahead as the other finders look.
        if self._marked < (stop := min(self._tape.frames - SIDE_FRAMES, self._frames)):
            scene = self._tape.scene(self._marked, stop, settings.history)
            self._add_marks(_in_stream(self._marks.find(scene), scene))
            self._marked = stop
        scene = self._tape.scene(start, start + settings.hop, settings.history)
        scene = scene._replace(samples=scene.samples[:, :-SIDE_FRAMES])
        self._claims = [claim for claim in self._claims if claim.stop > start - self._overhang]
        for finder in self._finders:
            if found := _in_stream(finder(scene, settings), scene):
                self._claim(found)
        self._scanned += settings.hop
        self.settled_frames = self._scanned - self._overhang

    def _add_marks(self, found: list[Finding]) -> None:
        """A run that the last scene cut short is lengthened, if its start is not yet settled."""
        cut = {
            (self._marked, cause, channel): index
            for index, (start, stop, cause, channel) in enumerate(self._pending)
            if stop == self._marked and start >= self.settled_frames
        }
        for finding in found:
            if (index := cut.get((finding.start, finding.cause, finding.channel))) is None:
                self._pending.append(finding)
            else:
                self._pending[index] = self._pending[index]._replace(stop=finding.stop)

    def _claim(self, found: list[Finding]) -> None:
        """Accept the findings that overlap no earlier one in their channels."""
        first = min(finding.start for finding in found + self._claims) - _SPLICE_REACH
        last = max(finding.stop for finding in found + self._claims) + _SPLICE_REACH
        taken = np.zeros((self._channels, last - first), bool)

        def extent(finding: Finding) -> Mask:
            reach = _SPLICE_REACH * (finding.cause == "splice")
            frames = taken[:, finding.start - reach - first : finding.stop + reach - first]
            return frames if finding.channel is None else frames[finding.channel]

        for claim in self._claims:
            if claim.cause != "splice" or found[0].cause == "splice":  # a mere step must not bar a repair
                extent(claim).fill(True)
        for finding in found:
            if not extent(finding).any():
                extent(finding).fill(True)
                self._claims.append(finding)
                self._pending.append(finding)

    def _release(self, before_frame: float) -> list[Gap]:
        """The pending findings that start early enough, in order, as one gap for each span."""
        spans: dict[tuple[int, int, Cause], set[int]] = {}
        pending, self._pending = self._pending, []
        for finding in pending:
            start, stop, cause, channel = finding
            if start >= before_frame:
                self._pending.append(finding)
            elif cause in self._settings.kinds:
                hit = range(self._channels) if channel is None else [channel]
                spans.setdefault((start, stop, cause), set()).update(hit)
        return [
            Gap(start, stop, None if len(channels) == self._channels else tuple(sorted(channels)), cause)
            for (start, stop, cause), channels in sorted(spans.items())
        ]


def _in_stream(found: Iterable[Finding], scene: Stretch) -> list[Finding]:
    return [Finding(scene.origin + a, scene.origin + b, cause, channel) for a, b, cause, channel in found]


def _check_options(
    sample_format: SampleFormat, kinds: Collection[Cause], sensitivity: float, sentinels: Sequence[float]
) -> None:
    if unknown := sorted(set(kinds) - set(KINDS)):
        raise ParameterError(f"unknown kind of dropout {unknown[0]!r}; choose from {', '.join(KINDS)}")
    if not 0 <= sensitivity <= 1:
        raise ParameterError(f"sensitivity must be from 0 to 1, not {sensitivity}")
    if not sample_format.is_float:
        limits = np.iinfo(sample_format.dtype)
        for value in sentinels:
            if not (limits.min <= value <= limits.max and value == int(value)):
                raise ParameterError(f"{sample_format.dtype} samples cannot hold the sentinel {value}")
