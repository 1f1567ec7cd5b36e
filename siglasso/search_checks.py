"""Stops or warns of the uses of scikit-learn's model selection that would quietly mislead."""

import inspect
from collections.abc import Mapping
from itertools import islice
from traceback import walk_stack
from typing import Any

from siglasso.errors import DataError
from siglasso.notices import notice, values
from siglasso.notices.python_warnings import FoldWarning, warn_caller

_MODEL_SELECTION = "sklearn.model_selection._validation"
_CALLERS_LOOKED_AT = 10

NAMED_SCORER = notice(
    "needs_row_predictions",
    "scikit-learn's own scorers need a prediction for each row of X, and this estimator gives one for each time. "
    "Use scoring=siglasso.neg_rmse_scorer as it is, which is in the target's unit, or leave `scoring` out for R².",
)
ROW_PREDICTIONS = notice(
    "needs_row_predictions",
    "cross_val_predict needs a prediction for each row of X, and this estimator gives one for each time. "
    "Use siglasso.cross_val_estimates(estimator, X), which gives out-of-fold estimates as a frame.",
)


def refuse_row_wise_callers(*, is_frame: bool, has_y: bool) -> None:
    """Raise a `DataError` if scikit-learn is fitting only to go on to ask for a prediction for each row of `X`.

    That is `cross_val_predict` when `X` is a frame or a file (`is_frame`), or a scorer that `_is_row_wise`. It turns an
    error in scoring into NaN and then picks the first candidate, but it does raise if every fit fails. Nothing public
    tells an estimator how it will be scored, so this looks at the calling frames.
    """
    for caller, _ in islice(walk_stack(inspect.currentframe()), _CALLERS_LOOKED_AT):
        if caller.f_globals.get("__name__") != _MODEL_SELECTION:
            continue
        if caller.f_code.co_name == "_fit_and_predict" and is_frame:
            raise DataError(ROW_PREDICTIONS)
        if caller.f_code.co_name == "_fit_and_score" and _is_row_wise(caller.f_locals.get("scorer"), has_y=has_y):
            raise DataError(NAMED_SCORER)


def _is_row_wise(scorer: Any, *, has_y: bool) -> bool:
    """Whether a scorer needs a prediction for each row. A user's own metric need not, if it is given a `y`."""
    if several := getattr(scorer, "_scorers", None):
        return any(_is_row_wise(inner, has_y=has_y) for inner in several.values())
    metric = getattr(scorer, "_score_func", None)
    return metric is not None and (
        not has_y or str(getattr(metric, "__module__", "")).startswith(("sklearn.", "siglasso."))
    )


def warn_of_shared_people(
    fitted: Mapping[str, tuple[float, float]], scored: Mapping[str, tuple[float, float]], *, is_forecast: bool
) -> None:
    """Warn if a model is scored on people that it was fitted on. Each maps a person to their first and last time.

    A score on the very training set is meant as one, and a forecast may be scored on what follows its training.
    """
    if scored == fitted:
        return
    shared = [
        person
        for person, (first, _) in scored.items()
        if person in fitted and not (is_forecast and first >= fitted[person][1])
    ]
    if shared:
        warning = notice(
            "scored_on_fitted_people",
            "{count:,} of the {total:,} people who are scored, such as {example}, have the id "
            "of one that the model was fitted on, so the score may be too good. Keep each person in one fold, as with "
            "cv=GroupKFold() and groups=X['person_id'], or groups=X['patient_id'] if there is no such column.",
            count=len(shared),
            total=len(scored),
            example=values.patient(min(shared)),
        )
        warn_caller(FoldWarning(warning))
