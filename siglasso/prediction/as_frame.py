"""Trajectories as a data frame, a row per patient, target and time."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import polars as pl

from siglasso.prediction.schemas import Contribution, Prediction, TargetEstimates


def to_frame(prediction: Prediction) -> pl.DataFrame:
    """Turn a prediction into a Polars frame, with a row for each patient, target and time.

    Every row of a patient has that patient's warnings, so that no filter parts an estimate from them. A patient with no
    times gets a row of null estimates for each target.
    """
    texts: dict[str, list[Any]] = {name: [] for name in ("patient_id", "time", "estimate_of", "estimate_unit")}
    numbers: defaultdict[str, list[float | None]] = defaultdict(list)
    warnings: list[str | None] = []
    signs: list[str | None] = []
    for patient in prediction.patients:
        # A patient with no estimate still gets a row, so that the reason is not lost.
        times = patient.time or [None]
        for target, estimates in patient.targets.items():
            for name, values in number_columns(estimates).items():
                numbers[name] += [*[None] * (len(warnings) - len(numbers[name])), *values]
            texts["time"] += times
            for name, text in (("patient_id", patient.id), ("estimate_of", target), ("estimate_unit", estimates.unit)):
                texts[name] += [text] * len(times)
            signs += estimates.last_result_comparator or [None] * len(times)
            warnings += [" ".join(patient.warnings) or None] * len(times)
    has_timestamps = any(isinstance(time, str) for time in texts["time"])
    frame = pl.DataFrame(
        [
            *(
                pl.Series(name, cells, pl.String if name != "time" or has_timestamps else pl.Float64)
                for name, cells in texts.items()
            ),
            *(
                pl.Series(name, cells + [None] * (len(warnings) - len(cells)), pl.Float64)
                for name, cells in numbers.items()
            ),
            pl.Series("last_result_comparator", signs, pl.String),
            pl.Series("assumption", [prediction.assumption] * len(warnings), pl.String),
            pl.Series("warnings", warnings, pl.String),
        ]
    )
    parts = [name for name in numbers if name.startswith("part_")]
    frame = frame.with_columns(pl.col(name).fill_null(pl.col("estimate") * 0) for name in parts)
    return frame.with_columns(pl.col("time").str.to_datetime("%+", time_unit="us")) if has_timestamps else frame


def number_columns(estimates: TargetEstimates) -> dict[str, Sequence[float | None]]:
    """One target's columns of numbers, by name: estimate, interval, last result, probabilities and parts."""
    return {
        "estimate": estimates.estimate,
        "lower": estimates.lower,
        "upper": estimates.upper,
        "last_result": estimates.last_result,
        **{p.column: p.probability for p in estimates.probabilities or []},
        **{
            _part_column(part): part.contribution
            for part in (estimates.explanation.parts if estimates.explanation else [])
        },
    }


def _part_column(part: Contribution) -> str:
    """The name of the column for one part of an explanation, such as part_channel_heart_rate."""
    return f"part_{part.kind}_{part.channel}" if part.kind in ("channel", "last_result") else f"part_{part.kind}"
