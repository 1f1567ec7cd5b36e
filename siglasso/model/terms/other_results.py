"""Context from results other than the target's own, each carried forward with its age."""

import math

import numpy as np

from siglasso.arrays import Floats
from siglasso.kernels import kernel
from siglasso.model.series.basis import Basis
from siglasso.model.series.cohort import CohortArrays, pick
from siglasso.model.series.grid import Scaling, standardised
from siglasso.model.series.rows import Rows
from siglasso.model.signatures.causal_path import Spans
from siglasso.model.terms.names import names_of

COUNTERPART = ("converted", "converted_step")
"""Whether the newest measurement is the counterpart's, and how far it is from the target's own last result."""

OTHER_RESULTS = ("result", "fresh", "step", "newer_step", "not_repeated", "newer")
"""Per result: its latest value; the same fading with age; its last change, fading; its change since the anchor; and
whether it was last drawn before the anchor's sample, or after it.

All are 0 for a result that was never sent, as they are for a usual one that came with the anchor.
"""

_RESULT, _FRESH, _STEP, _NEWER_STEP, _NOT_REPEATED, _NEWER = range(len(OTHER_RESULTS))
_KINDS = len(OTHER_RESULTS)


def other_result_names(basis: Basis) -> list[str]:
    """Name the columns that `write_other_results` fills. `results_known` is the results' mean freshness."""
    freshness = ["results_known"] if basis.results else []
    return [*names_of(basis.results, *OTHER_RESULTS), *freshness, *names_of(basis.measures[1:], *COUNTERPART)]


def other_result_count(basis: Basis) -> int:
    """How many columns `other_result_names` names."""
    of_results = _KINDS * len(basis.results) + 1 if basis.results else 0
    return of_results + len(COUNTERPART) if basis.blood else of_results


def write_other_results(basis: Basis, scaling: Scaling, rows: Rows, anchor: Floats, out: Floats) -> None:
    """Write the columns of `other_result_names` into `out`, which is (columns, rows) and must start as zeros.

    `anchor` is the time of each row's own result, or of its first reading if it has none.
    """
    if basis.results:
        spans = Spans(rows.patient, anchor, rows.drawn_until)
        _write(rows.cohort.arrays, scaling, spans, len(basis.results), basis.usual_gap, rows.time, out)
    if basis.blood:
        step = (rows.last_value - rows.last_target_value) / basis.scales[basis.target].spread
        out[-2] = pick(rows.measured.facts.converted, rows.result, 0.0)
        out[-1] = np.where(np.isnan(step), 0.0, step) * out[-2]


@kernel
def _write(
    cohort: CohortArrays, scaling: Scaling, spans: Spans, results: int, usual_gap: float, at: Floats, out: Floats
) -> None:
    """Write OTHER_RESULTS and `results_known` into `out`, from the cohort's last `results` channels."""
    start, end, time, value = cohort
    centre, spread, clip, log_offset, _ = scaling
    for index in range(results):
        c = start.shape[1] - results + index
        for row in range(len(at)):
            first = start[spans.patient[row], c]
            times = time[first : end[spans.patient[row], c]]
            drawn = int(np.searchsorted(times, spans.until[row], side="right"))
            if not drawn:
                continue
            anchored = min(int(np.searchsorted(times, spans.since[row], side="right")), drawn) or drawn
            latest = standardised(value[first + drawn - 1], centre[c], spread[c], clip[c], log_offset[c])
            earlier = standardised(value[first + max(drawn - 2, 0)], centre[c], spread[c], clip[c], log_offset[c])
            at_anchor = standardised(value[first + anchored - 1], centre[c], spread[c], clip[c], log_offset[c])
            freshness = math.exp((times[drawn - 1] - at[row]) / (2 * usual_gap))
            out[_RESULT * results + index, row] = latest
            out[_FRESH * results + index, row] = latest * freshness
            out[_STEP * results + index, row] = (latest - earlier) * freshness
            out[_NEWER_STEP * results + index, row] = latest - at_anchor
            out[_NOT_REPEATED * results + index, row] = times[drawn - 1] < spans.since[row] - usual_gap / 6
            out[_NEWER * results + index, row] = times[drawn - 1] > spans.since[row] + usual_gap / 6
            out[_KINDS * results, row] += freshness / results
