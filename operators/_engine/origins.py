"""What only some gaps have: the detector's confidence, and the passage that a fill was taken from."""

from burstmend.operators._events import Cause, Gap


class Origins:
    """Notes by stream frame, kept until their gaps are reported. False while there are none."""

    def __init__(self) -> None:
        self._confidences: dict[tuple[int, int | None, Cause], float] = {}  # by start, channel and cause
        self._copies: list[tuple[range, int]] = []  # the frames filled, and the source of the first

    def __bool__(self) -> bool:
        return bool(self._confidences or self._copies)

    def note_gap(self, gap: Gap, start: int) -> None:
        """`start` is the gap's first frame that could still be marked."""
        if gap.confidence is not None:
            for channel in gap.channels or (None,):
                self._confidences.setdefault((start, channel, gap.cause), gap.confidence)

    def note_copy(self, start: int, stop: int, source_frame: int) -> None:
        self._copies.append((range(start, stop), source_frame))

    def confidence(self, start: int, channel: int, cause: Cause) -> float | None:
        """Where gaps have run together, the first gives its confidence as it gives its cause."""
        return self._confidences.get((start, channel, cause), self._confidences.get((start, None, cause)))

    def source_frame(self, start: int) -> int | None:
        return next((source + start - span.start for span, source in self._copies if start in span), None)

    def forget(self, before: float) -> None:
        self._confidences = {key: value for key, value in self._confidences.items() if key[0] >= before}
        self._copies = [(span, source) for span, source in self._copies if span.stop > before]
