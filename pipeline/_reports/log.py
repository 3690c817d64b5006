"""Keeps a job's gaps on disk rather than in memory, and their totals."""

import math
import pickle
import tempfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from burstmend.operators._events import Gap, Repair

_Entry = TypeVar("_Entry", Gap, Repair)


@dataclass
class Totals:
    rate: float
    frames: int = 0
    gap_frames: int = 0
    causes: Counter[str] = field(default_factory=Counter)
    outcomes: Counter[str] = field(default_factory=Counter)
    lowest_sdr_db: float = math.inf

    @property
    def gaps(self) -> int:
        return self.causes.total()

    def add(self, gap: Gap | Repair) -> None:
        self.gap_frames += gap.stop_frame - gap.start_frame
        self.causes[gap.cause] += 1
        if isinstance(gap, Repair):
            self.outcomes[gap.outcome] += 1
            if gap.outcome == "repaired" and gap.expected_sdr_db is not None:
                self.lowest_sdr_db = min(self.lowest_sdr_db, gap.expected_sdr_db)

    def found(self) -> str:
        length = f"{self.frames / self.rate:.2f} s"
        if not self.gaps:
            return f"no gaps in {length}"
        causes = ", ".join(f"{count} {cause}" for cause, count in self.causes.most_common())
        noun = "gap" if self.gaps == 1 else "gaps"
        return f"{self.gaps} {noun} ({causes}), {1000 * self.gap_frames / self.rate:.1f} ms of {length}"

    def done(self) -> str:
        words = {"repaired": "repaired", "guess": "guessed", "left": "left as found", "removed": "removed"}
        outcomes = ", ".join(
            f"{self.outcomes[name]} {word}" for name, word in words.items() if self.outcomes[name]
        )
        sdr = f"; lowest expected SDR {self.lowest_sdr_db:.0f} dB" if self.lowest_sdr_db < math.inf else ""
        return f"{self.found()}: {outcomes}{sdr}" if self.gaps else self.found()


class GapLog(Generic[_Entry]):
    """Can be iterated many times, once nothing more is added."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(2**20)  # noqa: SIM115
        self._count = 0

    def add(self, entry: _Entry) -> None:
        pickle.dump(entry, self._file)
        self._count += 1

    def __iter__(self) -> Iterator[_Entry]:
        self._file.seek(0)
        return (pickle.load(self._file) for _ in range(self._count))

    def close(self) -> None:
        self._file.close()
