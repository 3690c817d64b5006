"""How a stream is searched, given how long its findings may take."""

from typing import NamedTuple

from .candidate import LONGEST_CELLS
from .judge import LATER_CELLS

_HOP_CELLS = 2016
_AHEAD_CELLS = LONGEST_CELLS + 250
_EARLY_CELLS = 12  # by which a finding may start before the stretch that was searched
_LEAST_SPOTTING_CELLS = 60
_LEAST_PROOF_CELLS = 0.4
_LEAST_PROOF_FRAMES = 8


def least_proof_frames(cell_frames: int) -> int:
    """How long a flat run must be before it is judged."""
    return max(round(_LEAST_PROOF_CELLS * cell_frames), _LEAST_PROOF_FRAMES)


class Pace(NamedTuple):
    """All in frames."""

    hop: int  # searched at a time; 0 for whatever has come, and then only for flat runs
    ahead: int  # seen beyond it
    waiting: int  # for later findings to vouch for a doubtful one
    early: int
    is_live: bool

    @classmethod
    def from_latency(cls, latency_frames: int | None, cell_frames: int) -> "Pace":
        cells = _HOP_CELLS, _AHEAD_CELLS, LATER_CELLS, _EARLY_CELLS
        if latency_frames is None or latency_frames >= sum(cells) * cell_frames:
            hop, ahead, waiting, early = (count * cell_frames for count in cells)
            return cls(hop, ahead, waiting, early, is_live=False)
        # The rest of the latency is for the repair to see the gap's far side.
        ahead = latency_frames // 2
        if latency_frames >= _LEAST_SPOTTING_CELLS * cell_frames:
            hop = min(latency_frames // cell_frames // 4, _HOP_CELLS) * cell_frames
            return cls(hop, ahead, 0, _EARLY_CELLS * cell_frames, is_live=True)
        return cls(0, max(ahead, least_proof_frames(cell_frames)), 0, 0, is_live=True)
