"""What the samples next to a run of zeros tell: that they are damaged too, or that nothing was lost."""

import numpy as np

from burstmend.operators._samples import Samples

from .prediction import ORDER, Predictor, approaches
from .scene import Criteria, finest_step, flat_runs, leading, rms

EDGE_FRAMES = 96  # the most that a gap grows on each side


def damaged_edges(rows: list[Samples], start: int, stop: int, settings: Criteria) -> tuple[int, int]:
    """How many wrong frames lie before and after the run, in any of these channels."""
    before = after = 0
    for x in rows:
        sides = approaches(x, start, stop, settings.context + EDGE_FRAMES)
        clean = [side[:-EDGE_FRAMES] for side in sides]
        predictor = Predictor(clean)
        errors = [abs(predictor.errors(side)) for side in sides]
        usual = max(finest_step(np.stack(clean)), *(_near_peak(e[:-EDGE_FRAMES]) for e in errors))
        edges = [e[-EDGE_FRAMES:] / usual for e in errors]
        # The edge of a neighbouring dropout is not damage, and the samples up to it are good.
        peaks = [
            0 if len(flat_runs(s[-EDGE_FRAMES - ORDER :], 8)[0]) else e.max()
            for s, e in zip(sides, edges, strict=True)
        ]
        needed = 6 * settings.strictness
        if not (peaks[0] > needed and peaks[1] > needed):
            continue
        grown = [EDGE_FRAMES - leading(edge <= min(2, needed)) for edge in edges]
        before, after = max(before, grown[0]), max(after, grown[1])
    return before, after


def _near_peak(errors: Samples) -> float:
    known = errors[errors == errors]
    return float(np.quantile(known, 0.995)) if len(known) else np.inf


def resumes(rows: list[Samples], start: int, stop: int, settings: Criteria) -> bool:
    """True if the two sides join without a seam, where any other join would show one."""
    convinced = False
    for x in rows:
        before, after = approaches(x, start, stop, settings.context)
        predictor = Predictor([before, after])
        usual = max(rms(predictor.errors(side[-8 * ORDER :])) for side in (before, after))
        seam = predictor.seam(before, after[::-1])
        if not seam <= 2.5 * usual:
            return False
        # Among the decoys is the join that would be seamless if the run's length were a period of the sound.
        shifts = [stop - start, *range(8, 300, 9)]
        decoys = [predictor.seam(x[: start - shift], after[::-1]) for shift in shifts]
        convinced |= min(decoys[0], np.quantile(decoys, 0.1)) > 3 * seam and seam < 1.6 * usual
    return convinced
