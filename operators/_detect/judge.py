"""The second network, which judges one candidate, and the third, which weighs it among its neighbours."""

import math
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from burstmend.operators._dsp.network import Committee
from burstmend.operators._dsp.weights import Singles
from burstmend.operators._samples import Floats

from .candidate import Symptom

JUDGE_WEIGHTS = Path(__file__).with_name("judge.npz")
COMPANY_WEIGHTS = Path(__file__).with_name("company.npz")
VERSION = 1  # of the inputs' meaning
DAMAGED, INSERTED, BEFORE, AFTER = range(4)  # the judge's outputs: two log odds, and two widenings
WIDENING_UNIT_CELLS = 0.5
HOPELESS_ODDS = -5.0
EARLIER_CELLS, LATER_CELLS = 6000, 2500  # how far a finding's neighbours may be
_RANKS = [0, 1, 2, 5]  # of the neighbours whose odds count, the surest first
_VOUCHING_ODDS = 4.0
_SAME_FLOOR_DB = 3.0
_FLOOR_FRAMES = 512

# Faults of one family tend to come together.
_FAMILIES = {
    Symptom.FLAT: 0,
    Symptom.ONSET: 0,
    Symptom.HOLE: 0,
    Symptom.BURST: 1,
    Symptom.STUCK: 1,
    Symptom.COPY: 2,
    Symptom.PAIR: 3,
    Symptom.CUT: 4,
}
# Of two likely readings of one place, prefer that with exact ends; and a mere seam must not bar a repair.
_PREFERENCE = {
    Symptom.FLAT: 5.0,
    Symptom.ONSET: 5.0,
    Symptom.COPY: 8.0,
    Symptom.STUCK: 8.0,
    Symptom.CUT: -5.0,
}


class Judged(NamedTuple):
    """A candidate and its log odds of being damage. Its place is in cells of the stream, with fractions."""

    start: float
    stop: float
    symptom: Symptom
    odds: float
    floor_db: float

    @property
    def rank(self) -> float:
        return self.odds + (_PREFERENCE.get(self.symptom, 0.0) if self.odds > 0 else 0.0)

    def meets(self, other: "Judged") -> bool:
        """Exact findings may lie close together; the others are blurred by about a cell."""
        reach = 0 if self.symptom == other.symptom == Symptom.FLAT else 1
        return self.start - reach < other.stop and other.start - reach < self.stop


@cache
def _committee(path: Path) -> Committee:
    return Committee.from_file(path, VERSION)


def verdicts(evidence: Singles) -> Singles:
    """The judge's outputs for each row of evidence, with the widenings in cells."""
    outputs = _committee(JUDGE_WEIGHTS)(evidence)
    outputs[:, BEFORE:] = WIDENING_UNIT_CELLS * np.sinh(outputs[:, BEFORE:].clip(-3, 3.5))
    return outputs


def best_readings(fresh: Sequence[Judged], standing: Sequence[Judged] = ()) -> list[int]:
    """Which of one channel's fresh findings meet no better one."""
    kept = list(standing)
    chosen = []
    for index in sorted(range(len(fresh)), key=lambda index: -fresh[index].rank):
        finding = fresh[index]
        if finding.odds > HOPELESS_ODDS and not any(
            finding.meets(other) and other.rank >= finding.rank for other in kept
        ):
            kept.append(finding)
            chosen.append(index)
    return sorted(chosen)


def floor_db(x: Floats, start: int, stop: int) -> float:
    """The level of the moves in the middle of a span. Faults of one device share it; lulls do not."""
    reach = min((stop - start) // 4, _FLOOR_FRAMES // 2)
    moves = np.diff(x[(start + stop) // 2 - reach - 1 :][: 2 * reach + 2])
    return 10 * math.log10(float(np.nan_to_num(moves @ moves)) / len(moves) + 1e-300)


def company_inputs(findings: Sequence[Judged], everything: Sequence[Judged], later_cells: int) -> Singles:
    """For each finding, its own odds and those of the others of its family nearby."""
    starts, stops, _, odds, floors = np.array(everything).T
    families = np.array([_FAMILIES[other.symptom] for other in everything])
    rows = []
    for start, stop, symptom, own, floor in findings:
        is_near = (starts > start - EARLIER_CELLS) & (starts < start + later_cells)
        kin = is_near & ((stops < start) | (starts > stop)) & (families == _FAMILIES[symptom])
        as_long = kin & (abs(stops - starts - (stop - start)) < 0.7 + 0.02 * (stop - start))
        as_deep = kin & (abs(floors - floor) < _SAME_FLOOR_DB)
        best = [
            np.append(-np.sort(-odds[some]), [HOPELESS_ODDS] * 6)[_RANKS] for some in (kin, as_long, as_deep)
        ]
        sure = floors[kin & (odds > _VOUCHING_ODDS)]
        height_db = np.clip(floor - np.median(sure), -40, 40) if len(sure) else 0
        own_measures = [own, math.log1p(stop - start), math.log1p(len(sure)), height_db / 10]
        rows.append(np.concatenate([own_measures, *best, [symptom == other for other in Symptom]]))
    return np.array(rows, np.float32)


def in_company(findings: Sequence[Judged], everything: Sequence[Judged], later_cells: int) -> list[float]:
    """The findings' final log odds: real faults recur, so sure ones vouch for doubtful ones."""
    inputs = company_inputs(findings, everything, later_cells)
    return (inputs[:, 0] + _committee(COMPANY_WEIGHTS)(inputs)[:, 0]).tolist()
