"""Trajectories as a data frame, a row per patient, target and time."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import polars as pl

from siglasso.prediction.schemas import Contribution, Prediction, TargetEstimates


def to_frame(prediction: Prediction) -> pl.DataFrame:
    """Every row of a patient has that patient's warnings, so that no filter parts an estimate from them."""
    texts: dict[str, list[Any]] = {name: [] for name in ("patient_id", "time", "estimate_of", "estimate_unit")}
    numbers: defaultdict[str, list[float | None]] = defaultdict(list)
    warnings: list[str | None] = []
    signs: list[str | None] = []
    for patient in prediction.patients:
        # A patient with no estimate still gets a row, so that the reason is not lost.
        times = patient.time or [None]
        for target, found in patient.targets.items():
            for name, values in number_columns(found).items():
                numbers[name] += [*[None] * (len(warnings) - len(numbers[name])), *values]
            texts["time"] += times
            for name, text in (("patient_id", patient.id), ("estimate_of", target), ("estimate_unit", found.unit)):
                texts[name] += [text] * len(times)
            signs += found.last_result_comparator or [None] * len(times)
            warnings += [" ".join(patient.warnings) or None] * len(times)
    timestamps = any(isinstance(time, str) for time in texts["time"])
    frame = pl.DataFrame(
        [
            *(pl.Series(n, own, pl.String if n != "time" or timestamps else pl.Float64) for n, own in texts.items()),
            *(pl.Series(n, own + [None] * (len(warnings) - len(own)), pl.Float64) for n, own in numbers.items()),
            pl.Series("last_result_comparator", signs, pl.String),
            pl.Series("assumption", [prediction.assumption] * len(warnings), pl.String),
            pl.Series("warnings", warnings, pl.String),
        ]
    )
    parts = [name for name in numbers if name.startswith("part_")]
    frame = frame.with_columns(pl.col(name).fill_null(pl.col("estimate") * 0) for name in parts)
    return frame.with_columns(pl.col("time").str.to_datetime("%+", time_unit="us")) if timestamps else frame


def number_columns(found: TargetEstimates) -> dict[str, Sequence[float | None]]:
    return {
        "estimate": found.estimate,
        "lower": found.lower,
        "upper": found.upper,
        "last_result": found.last_result,
        **{p.column: p.probability for p in found.probabilities or []},
        **{_name_of(part): part.contribution for part in (found.explanation.parts if found.explanation else [])},
    }


def _name_of(part: Contribution) -> str:
    return f"part_{part.kind}" + f"_{part.channel}" * (part.kind in ("channel", "last_result"))
