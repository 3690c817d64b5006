"""Decides when each gap is filled, and by which model, and when frames may leave."""

import math
from collections.abc import Callable, Iterable
from itertools import takewhile

import numpy as np
from numpy.typing import ArrayLike

from burstmend.operators._blocks import as_frames
from burstmend.operators._dsp.blas import single_threaded_blas
from burstmend.operators._errors import ParameterError
from burstmend.operators._events import CAUSES, Gap
from burstmend.operators._models.band import CacheInfo
from burstmend.operators._samples import Mask, SampleFormat, Samples, runs_of

from .ledger import Counters, Ledger, Listener
from .models import Models
from .settings import Settings
from .targets import any_channel, fill_targets, ready_targets
from .timeline import BLENDED, GOOD, LEFT, MENDED, PENDING, REMOVED, Timeline

_SPLICE_SIDE_MS = 2.0
_SHORT_BLOCK_MS, _LATEST_ACCOUNT_MS = 3.0, 20.0
_RESERVED_FRAMES = 8192  # of a block, and of the latency; more is allocated when it comes
_MARKED, _NAN = CAUSES.index("marked"), CAUSES.index("nan")


class Engine:
    """Takes blocks with their losses and returns the frames that are finished.

    A gap whose whole context arrives in time goes to the full model, and its result does not depend on
    block sizes. Any other goes to the live model as its frames fall due.

    With `repair_nan` off, values that are not finite are left unless they are marked. With `frame_causal`,
    no output depends on input more than the latency after it, even within one block.
    """

    def __init__(
        self,
        rate: float,
        channels: int,
        settings: Settings,
        *,
        on_repair: Listener = None,
        make_ledger: Callable[[], Ledger] = Ledger,
    ) -> None:
        self._models = Models(settings, rate, channels)
        self.rate, self.channels, self.settings = rate, channels, settings
        self.latency_frames = None if settings.latency_ms is None else self._frames(settings.latency_ms)
        self.on_repair, self.repair_nan, self.frame_causal = on_repair, True, self.latency_frames == 0
        self._make_ledger = make_ledger
        self._max_gap_frames = self._frames(settings.longest_gap_ms(rate))
        self._splice_frames = max(self._frames(_SPLICE_SIDE_MS), 1) if settings.smooth_splices else 0
        live = self._models.live
        full_history = 0 if self.latency_frames == 0 else self._models.full.history_frames
        self._history_frames = max(full_history, live.history_frames if live else 0)
        self.reset()

    def reset(self, *, channels: int | None = None) -> None:
        """Start a new stream. The factorizations stay."""
        if channels is not None and channels != self.channels:
            self._models.set_channels(channels)
            self.channels = channels
        gains = self.settings.gains(self.rate, self.channels)
        self._timeline = Timeline(self.channels, SampleFormat.from_dtype(float), gains)
        if self.latency_frames is not None:
            self._timeline.reserve(
                self._history_frames + min(self.latency_frames, _RESERVED_FRAMES) + _RESERVED_FRAMES
            )
        self._ledger = self._make_ledger()
        self._models.reset()
        self.sent_frames = 0  # of the input, so removed frames count too
        self._removed_frames = self._block_frames = self._recorded_frames = 0
        self._pending_from = math.inf  # no sample before this frame is PENDING
        self._left_until = [-1] * self.channels  # where each channel's last overlong gap was seen to
        self._wide_splices: list[Gap] = []

    @property
    def sample_format(self) -> SampleFormat:
        return self._timeline.format

    @property
    def latency_ms(self) -> float | None:
        return None if self.latency_frames is None else 1000 * self.latency_frames / self.rate

    @property
    def received_frames(self) -> int:
        return self._timeline.end

    @property
    def counters(self) -> Counters:
        ledger, frames_out = self._ledger, self.sent_frames - self._removed_frames
        return Counters(
            self._timeline.end,
            frames_out,
            ledger.gaps,
            ledger.gap_frames,
            ledger.guessed_gaps,
            ledger.left_gaps,
        )

    def cache_info(self) -> CacheInfo:
        return self._models.band.cache.info() if self._models.band else CacheInfo()

    def warm_up(self) -> None:
        """Import, compile and precompute now, so that the first loss is no slower than the others."""
        with single_threaded_blas:
            self._models.warm_up()
        on_repair, self.on_repair = self.on_repair, lambda _: None
        # The interpreter, too, runs its first few losses slowly.
        sound = np.random.default_rng(0).normal(size=(96, 64, self.channels))
        for number, block in enumerate(sound if self.latency_frames is not None else ()):
            self.push(block, missing=number > 32 and number % 8 == 0)
        if self._models.band:
            self._models.band.cache.reset_counters()
        self.on_repair = on_repair
        self.reset()

    def precompute(self, patterns: Iterable[ArrayLike]) -> None:
        """Factor ahead of time what each mask needs when it has clean sides."""
        model = self._models.band
        if model is None:
            raise ParameterError("only the derivative layout and a band have factorizations to precompute")
        for pattern in patterns:
            shape = (len(np.atleast_1d(pattern)), self.channels)
            lost = np.broadcast_to(as_frames(np.empty(shape), pattern)[1], shape)
            gaps, end = runs_of(any_channel(lost)), len(lost) + model.window_frames
            for target in ready_targets(gaps, model, decided=end, known=end, final=True, longest_frames=end):
                model.precompute(lost, slice(target.start, target.stop))

    def set_format(self, sample_format: SampleFormat, *, noise_floor_rms: float | None = None) -> None:
        """The noise floor is the format's own rounding, unless it is given."""
        if self.sent_frames < self._timeline.end:
            held, new = self.sample_format.dtype, sample_format.dtype
            raise ParameterError(f"a block of {new} cannot follow blocks of {held} that are still held")
        self._timeline.change_format(sample_format)
        if self._models.band:
            self._models.band.noise_floor_rms = noise_floor_rms or sample_format.step / math.sqrt(12)

    def push(
        self,
        block: Samples,
        *,
        missing: Mask | bool = False,
        gaps: Iterable[Gap] = (),
        settled_frames: int | None = None,
    ) -> Samples:
        """`gaps` may lie in earlier blocks too; none will come later that starts before `settled_frames`."""
        timeline, start = self._timeline, self._timeline.end
        if block.dtype != timeline.format.dtype:
            self.set_format(SampleFormat.from_dtype(block.dtype))
        timeline.append(block, keep_from=self._recorded_frames - self._history_frames)
        if missing is not False:
            self._mark(start, timeline.end, missing, PENDING, _MARKED)
        self._mark_gaps(gaps)
        if timeline.format.is_float and not (finite := np.isfinite(block)).all():
            self._mark(start, timeline.end, ~finite, PENDING if self.repair_nan else LEFT, _NAN)
        settled = timeline.end if settled_frames is None else settled_frames - self._splice_frames
        if len(block):
            self._block_frames = len(block)
        return self._advance(max(min(settled, timeline.end), 0), final=False)

    def flush(self, gaps: Iterable[Gap] = ()) -> Samples:
        self._mark_gaps(gaps)
        return self._advance(self._timeline.end, final=True)

    def _frames(self, milliseconds: float) -> int:
        return math.floor(milliseconds * self.rate / 1000 + 1e-6)

    def _mark(self, start: int, stop: int, where: Mask | bool, state: int, cause: int) -> None:
        if start < stop:
            self._timeline.mark(start, stop, where, state, cause)
            if state == PENDING:
                self._pending_from = min(self._pending_from, start)

    def _mark_gaps(self, gaps: Iterable[Gap]) -> None:
        end = self._timeline.end
        widened, self._wide_splices = self._wide_splices, []
        for gap in (*widened, *gaps):
            if gap.start_frame == gap.stop_frame:
                if not self._splice_frames:
                    self._ledger.note_point(gap)
                    continue
                side = self._splice_frames
                gap = Gap(gap.start_frame - side, gap.stop_frame + side, gap.channels, gap.cause)
            if gap.cause == "splice" and gap.stop_frame > end:
                self._wide_splices.append(gap)
            everywhere = gap.channels is None or len(gap.channels) == self.channels
            state = (
                REMOVED
                if gap.cause == "inserted" and self.settings.remove_inserted and everywhere
                else PENDING
            )
            start = self._timeline.mark_gap(gap, self.sent_frames, state)
            if start is not None:
                self._pending_from = min(self._pending_from, start)

    def _advance(self, settled: int, *, final: bool) -> Samples:
        end, live = self._timeline.end, self._models.live
        if live is None or self.latency_frames is None:
            self._fill_ready(settled, end, final=final)
            return self._send(int(min(settled, self._pending_from)), final=final)
        due, done, has_concealed = (
            end if final else max(end - self.latency_frames, 0),
            self.sent_frames,
            False,
        )
        while True:
            if self.latency_frames and self._pending_from < due and not live.busy:
                self._fill_ready_in_time(settled, due, final=final)
            done = done if live.busy else max(done, int(min(self._first_pending(), due)))
            if done >= due:
                return self._send(due, final=final, is_hurried=has_concealed and not final)
            done, has_concealed = self._conceal(done, due), True

    def _visible_until(self, frame: int) -> int:
        """How much input may decide the output at `frame`."""
        end = self._timeline.end
        return min(end, frame + (self.latency_frames or 0) + 1) if self.frame_causal else end

    def _first_pending(self) -> float:
        timeline = self._timeline
        if self._pending_from < timeline.end:
            start = int(self._pending_from)
            pending = (timeline.state[timeline.at(start, timeline.touched_until)] == PENDING).ravel()
            first = int(pending.argmax()) if len(pending) else 0
            self._pending_from = start + first // self.channels if pending[first:].any() else math.inf
        else:
            self._pending_from = math.inf
        return self._pending_from

    def _fill_ready_in_time(self, settled: int, due: int, *, final: bool) -> None:
        while (first := self._first_pending()) < min(settled, due):
            known = min(settled, self._visible_until(int(first)))
            self._fill_ready(known, due, final=final and known == self._timeline.end)
            if self._pending_from == first or not self.frame_causal:
                return

    def _fill_ready(self, known: int, due: int, *, final: bool) -> None:
        """Run the full model on the targets that start before `due`, if their context lies before `known`."""
        if self._first_pending() >= known:
            return
        timeline, model, start = self._timeline, self._models.full, int(self._pending_from)
        decided = self._leave_overlong_gaps(start, known, final=final)
        pending = timeline.state[timeline.at(start, decided)] == PENDING
        longest_frames = max(self._max_gap_frames, model.span_frames)
        gaps = start + runs_of(any_channel(pending))
        targets = ready_targets(
            gaps, model, decided=decided, known=known, final=final, longest_frames=longest_frames
        )
        if ready := list(takewhile(lambda target: target.start < due, targets)):
            with single_threaded_blas:
                fill_targets(timeline, model, ready)
        self._first_pending()

    def _leave_overlong_gaps(self, start: int, known: int, *, final: bool) -> int:
        """Returns the frame from which some gap may still turn out to be overlong."""
        if self.latency_frames is not None and self.latency_frames <= self._max_gap_frames:
            return known  # a gap is due before it can be overlong; the live model fades it out
        decided, state = known, self._timeline.state[self._timeline.at(start, known)]
        for channel in range(self.channels):
            gaps = runs_of(state[:, channel] == PENDING)
            overlong = (gaps[:, 1] - gaps[:, 0] > self._max_gap_frames) | (
                start + gaps[:, 0] == self._left_until[channel]
            )
            for first, stop in gaps[overlong].tolist():
                state[first:stop, channel] = LEFT
                self._left_until[channel] = start + stop
            if not final and state[-1, channel] == PENDING:
                decided = min(decided, start + int(gaps[-1, 0]))
        return decided

    def _conceal(self, start: int, due: int) -> int:
        """Run the live model from `start` until the lost channels change; returns where it got to."""
        timeline, live = self._timeline, self._models.live
        assert live is not None
        if self.frame_causal and self.latency_frames:
            due = min(due, start + max(self.latency_frames // 4, self._frames(1), 1))
        lost = timeline.state[timeline.at(start, due)] == PENDING
        changes = (lost[1:] != lost[:-1]).ravel()
        stop = start + 1 + int(changes.argmax()) // self.channels if changes.any() else due
        context = live.context_frames(self._block_frames)
        window_stop = max(stop, min(self._visible_until(start), stop + context))
        window = timeline.window(max(start - context, 0), window_stop, (start, stop))
        with single_threaded_blas:
            fill, lost = live.conceal(window, self._block_frames), lost[: stop - start]
        if lost[0].any():
            timeline.mend(start, stop, lost, fill.values, fill.variance)
            timeline.note_model(start, stop, lost, fill.model, fill.guess)
        if fill.blended is not None and np.count_nonzero(fill.blended):
            state = timeline.state[timeline.at(start - 1, stop)]
            follows_repair = (state[0] == MENDED) | (state[0] == BLENDED)  # and not a gap that was left
            blended = fill.blended & (state[1:] == GOOD) & follows_repair
            timeline.overwrite(start, stop, blended, fill.values)
            timeline.mark(start, stop, blended, BLENDED, _MARKED)
        return stop

    def _send(self, stop: int, *, final: bool, is_hurried: bool = False) -> Samples:
        timeline, start = self._timeline, self.sent_frames
        stop = max(stop, start)
        frames = timeline.at(start, stop)
        if self.settings.remove_inserted and start < timeline.touched_until:
            out = timeline.samples[frames][timeline.state[frames, 0] != REMOVED]
            self._removed_frames += stop - start - len(out)
        else:
            out = timeline.samples[frames].copy()
        self.sent_frames = stop
        # In a short block, the account can wait for one that has no gap to work on.
        can_wait = is_hurried and self._block_frames < self._frames(_SHORT_BLOCK_MS)
        # So can that of a gap's costly first block, if nothing ends in it.
        if is_hurried and not can_wait and start == self._recorded_frames and self._ledger.is_idle:
            can_wait = bool((timeline.state[frames] == MENDED).all())
        if not can_wait or stop - self._recorded_frames > self._frames(_LATEST_ACCOUNT_MS):
            start, self._recorded_frames = self._recorded_frames, stop
            self._ledger.record(timeline, start, stop, self.on_repair, final=final)
        return out
