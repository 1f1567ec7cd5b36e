"""The figures of docs/model-card.md, and finer ones: the bundled model on patients that it was not trained on."""

import argparse
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from unittest.mock import patch

import numpy as np
import polars as pl
from sklearn.metrics import roc_auc_score

from benchmarks.build_haemoglobin import RESULTS, VITALS, build
from benchmarks.next_result import MIN_GAP_HOURS, Cases, cohort_of, print_table, read_table, tables_of
from siglasso.arrays import Flags, Floats, Ints
from siglasso.bundled import bundled_file
from siglasso.model.estimates.distributions import Distributions
from siglasso.model.estimates.guarantees import ceiling_at, guaranteed
from siglasso.model.estimates.trajectories import Predictor
from siglasso.model.fitting import whole_model
from siglasso.model.fitting.treatment import fit_treatment
from siglasso.model.reports.scoring import errors_of
from siglasso.model.series.cohort import Cohort, Series, pick
from siglasso.model.series.rows import Rows
from siglasso.model.stored.formula import TargetFit
from siglasso.model.stored.model import Model
from siglasso.model.stored.model_file import fingerprint, loads
from siglasso.model.stored.treatment import Treatment

TARGET = "haemoglobin"
SYSTEMS = {"System A": "icu-a", "System B": "icu-b"}
OLDER = "2012, haematocrit / 3"
HAEMATOCRIT_PER_HAEMOGLOBIN = 3
LARGE_FALL = 2
LOW, NOT_YET_LOW = 8, 9
ALARM_PROBABILITY = 0.2
WELL_DOWN = 0.5
"""In g/dL: how far under the `unrecorded` estimate one at the rise limit must be, to count as held well down."""
CHANCE_EDGES = (0, 0.02, 0.05, 0.1, 0.2, 0.4, 1)
SENT = {
    "Everything": [TARGET, *VITALS, "age", "sex", *RESULTS],
    "Everything but vitals": [TARGET, "age", "sex", *RESULTS],
    "Haemoglobin, haematocrit, vitals, age and sex": [TARGET, "haematocrit", *VITALS, "age", "sex"],
    "Haemoglobin, vitals, age and sex": [TARGET, *VITALS, "age", "sex"],
    "Haemoglobin and vitals": [TARGET, *VITALS],
    "Haemoglobin, heart rate and mean pressure": [TARGET, "heart_rate", "mean_bp"],
    "Haemoglobin and heart rate": [TARGET, "heart_rate"],
    "Haemoglobin and systolic pressure": [TARGET, "systolic_bp"],
    "Haemoglobin alone": [TARGET],
    "No result (cold): vitals, age and sex": [*VITALS, "age", "sex"],
}
GROUP_HEADER = ["", "Results", "RMSE", "Last result's RMSE", "Bias", "Inside", "Below", "Above"]


def overall(model: Model, cases: Cases) -> dict[str, str]:
    distributions = cases.estimate(model)
    errors, (lower, upper) = errors_of(distributions.estimate, cases.truth), distributions.bounds()
    return {
        "Results (patients)": f"{len(cases.truth):,} ({len(np.unique(cases.patient)):,})",
        "RMSE": f"{errors.rmse:.3f}",
        "RMSE of repeating the last result": f"{cases.rmse(cases.last):.3f}",
        "RMSE of the training mean": f"{cases.rmse(model.fits[TARGET].basis.scales[TARGET].centre):.3f}",
        "Mean absolute error": f"{errors.mae:.2f}",
        "Bias": f"{errors.bias:+.2f}",
        "Bland-Altman limits": f"{errors.lower_limit:+.2f} to {errors.upper_limit:+.2f}",
        "Inside the 90% interval": f"{cases.covered(distributions).mean():.1%}",
        "Its mean width": f"{np.mean(upper - lower):.2f}",
    }


def taken_as_untreated(model: Model, cases: Cases) -> dict[str, str]:
    """The default mode, on records whose transfusions are missing."""
    told, average = cases.estimate(model, treatments="recorded"), cases.estimate(model)
    figures = {}
    for name, own in {"All results": cases.last > 0, f"After one under {LOW}": cases.last < LOW}.items():
        ours, other = (_errors(cases, answer, own) for answer in (told, average))
        figures |= {f"{name}: {measure}": f"{ours[measure]} ({other[measure]})" for measure in ours}
    return figures


def by_channels_sent(model: Model, cases: Cases) -> dict[str, str]:
    answers = {name: cases.estimate(model, sent) for name, sent in SENT.items()}
    return {name: f"{cases.rmse(own.estimate):.3f} ({cases.covered(own).mean():.0%})" for name, own in answers.items()}


def low_results(model: Model, cases: Cases) -> dict[str, str]:
    answers, figures = (cases.estimate(model), cases.estimate(model, treatments="recorded")), {}
    for threshold in model.channels[TARGET].thresholds:
        low, columns = cases.truth < threshold, []
        for answer in answers:
            alarm = answer.below(threshold) >= ALARM_PROBABILITY
            columns.append(
                {
                    "bias": f"{np.mean((answer.estimate - cases.truth)[low]):+.2f}",
                    "estimate also under it": f"{np.mean(answer.estimate[low] < threshold):.0%}",
                    f"flagged by a probability of {ALARM_PROBABILITY} or more": f"{alarm[low].mean():.0%}",
                    "share of such flags that were right": f"{low[alarm].mean():.0%}",
                }
            )
        rows = {"results": f"{low.sum():,}"} | {name: f"{columns[0][name]} ({columns[1][name]})" for name in columns[0]}
        figures |= {f"Under {threshold:g}: {name}": figure for name, figure in rows.items()}
    return figures


def large_falls(model: Model, cases: Cases) -> dict[str, str]:
    distributions, fell = cases.estimate(model), _fell(cases.last, cases.truth)
    fall = (cases.last - cases.truth)[fell].mean()
    return {
        f"Falls of {LARGE_FALL} g/dL or more": f"{fell.sum():,}",
        "Mean fall": f"{fall:.2f}",
        "Share of it that the estimate showed": f"{(cases.last - distributions.estimate)[fell].mean() / fall:.0%}",
        "The same without vitals": f"{(cases.last - cases.without_vitals(model))[fell].mean() / fall:.0%}",
        "The same from haemoglobin alone": (
            f"{(cases.last - cases.estimate(model, [TARGET]).estimate)[fell].mean() / fall:.0%}"
        ),
        "Inside the 90% interval": f"{cases.covered(distributions)[fell].mean():.0%}",
    }


def print_probabilities(model: Model, cases: Cases) -> None:
    """How well `fall` and `below` rank the results, and how often what they foretell comes true."""
    answers = {
        "The model": cases.estimate(model),
        "With `recorded`": cases.estimate(model, treatments="recorded"),
        "Without vitals": cases.estimate(model, SENT["Everything but vitals"]),
        "Without other results": cases.estimate(model, SENT["Haemoglobin, vitals, age and sex"]),
    }
    every, low, fell = cases.last > 0, cases.truth < LOW, _fell(cases.last, cases.truth)
    events = {
        f"`fall={LARGE_FALL}`": (fell, cases.last - LARGE_FALL, every, cases.last),
        f"`below={LOW}`": (low, LOW, every, -cases.last),
        f"`below={LOW}`, after {NOT_YET_LOW} or more": (low, LOW, cases.last >= NOT_YET_LOW, -cases.last),
    }
    ranking, calibration = {}, {}
    for name, (happened, level, own, peer) in events.items():
        scores = {label: answer.below(level) for label, answer in answers.items()} | {"The last result alone": peer}
        ranking[name] = {"Events (results)": f"{happened[own].sum():,} ({own.sum():,})"}
        ranking[name] |= {label: f"{roc_auc_score(happened[own], score[own]):.3f}" for label, score in scores.items()}
        calibration[name] = _calibration(scores["The model"][own], happened[own])
        if own.all():
            calibration[f"{name}, `recorded`"] = _calibration(scores["With `recorded`"], happened)
    print_columns(ranking)
    print_columns(calibration)


def print_strata(model: Model, cases: Cases) -> None:
    cohort, age, sex = cases.cohort, cases.latest("age"), cases.latest("sex")
    previous = cohort.latest(TARGET, cases.patient, cases.time - cases.gap, inclusive=False)
    after_fall = {"After a fall": _fell(pick(cohort.value, previous), cases.last)}
    distributions, levels = cases.estimate(model), (0, 7, 8, 10, 12, np.inf)
    for groups in (
        _bands("Last result", cases.last, levels) | _bands("New result", cases.truth, levels),
        {"Female": sex == 0, "Male": sex == 1} | _bands("Age", age, (0, 45, 65, 80, np.inf)),
    ):
        print_table(GROUP_HEADER, group_rows(cases, distributions, groups))
    told = cases.estimate(model, treatments="recorded")
    both = [*group_rows(cases, distributions, after_fall), *group_rows(cases, told, after_fall, ", `recorded`")]
    print_table(GROUP_HEADER, both)


def print_by_gap(model: Model, cohort: Cohort, edges: Sequence[float]) -> None:
    """Early retests too, but for those that repeat the value, which are mostly one result charted twice."""
    cases = Cases.of(cohort, TARGET, min_gap=0)
    repeated = (cases.gap < MIN_GAP_HOURS) & (cases.truth == cases.last)
    groups = {name: own & ~repeated for name, own in _bands("Hours", cases.gap, edges).items()}
    print_table(GROUP_HEADER, group_rows(cases, cases.estimate(model), groups | {"Left out as repeats": repeated}))


@dataclass(frozen=True)
class CrossValidated:
    """The results of patients whose treatments are on record, by fits that left each patient out."""

    model: Model
    cases: Cases
    recorded: Distributions
    unrecorded: Distributions
    ceiling: Floats
    source: list[str]
    """Each result's patient id, up to its first hyphen."""


def cross_validate(unrecorded: pl.DataFrame, recorded: pl.DataFrame) -> CrossValidated:
    """Builds the model, keeping the held-out estimates that its report only sums up."""
    calls = []

    def keep(
        fitted: TargetFit, rows: Rows, truth: Floats, free: Distributions, on_record: Flags, group: Ints
    ) -> tuple[Treatment | None, Distributions]:
        treatment, final = fit_treatment(fitted, rows, truth, free, on_record, group)
        calls.append((fitted, rows, truth, free, on_record, final))
        return treatment, final

    with patch.object(whole_model, "fit_treatment", keep):
        model = build(unrecorded, recorded).model
    fitted, rows, truth, free, on_record, final = next(call for call in calls if call[0].basis.vitals)
    scored = on_record & (rows.own_gap >= MIN_GAP_HOURS)
    rows, readings = rows.where(scored), pl.concat([unrecorded, recorded])
    cases = Cases(
        cohort_of(readings), TARGET, rows.patient, rows.time, truth[scored], rows.last_target_value, rows.own_gap
    )
    average = guaranteed(fitted, rows, free.where(scored), np.zeros(len(rows), dtype=bool))[0]
    source = readings["patient_id"].unique().sort().gather(rows.patient).str.split("-").list.first().to_list()
    return CrossValidated(model, cases, final.where(scored), average, ceiling_at(fitted.basis.blood, rows), source)


def print_treated(held: CrossValidated) -> None:
    cases = held.cases
    given = cases.cohort.latest("red_cells", cases.patient, cases.time)
    transfused = pick(cases.cohort.time, given) > cases.time - cases.gap
    groups = {
        "All": cases.last > 0,
        "Red cells since the last result": transfused,
        "No red cells": ~transfused,
        f"No red cells, after a result under {LOW}": ~transfused & (cases.last < LOW),
    }
    at_limit = np.isclose(held.recorded.estimate, held.ceiling)
    well_down = at_limit & (held.unrecorded.estimate - held.recorded.estimate >= WELL_DOWN)
    sources = {name: np.array(held.source) == name for name in sorted(set(held.source))}
    sources |= {f"{name}, held well down": own & well_down for name, own in sources.items()}
    print(f"Cross-validated on {len(np.unique(cases.patient)):,} stays, by the build {fingerprint(held.model)}\n")
    rows = [*group_rows(cases, held.recorded, groups), *group_rows(cases, held.unrecorded, groups, ", `unrecorded`")]
    print_table(GROUP_HEADER, [*rows, *group_rows(cases, held.recorded, sources)])


def made_up_patients() -> dict[str, Series]:
    """Each has hourly vitals, moving steadily, for the five hours after the last result."""
    hours = np.arange(6.0)

    def patient(
        results: Sequence[float], pulse: float = 80, systolic: float = 120, diastolic: float = 70, red_cells: float = 0
    ) -> Series:
        upper, lower = np.linspace(120, systolic, len(hours)), np.linspace(70, diastolic, len(hours))
        vitals = {"heart_rate": np.linspace(80, pulse, len(hours)), "systolic_bp": upper, "diastolic_bp": lower}
        series = {name: (hours, values) for name, values in {**vitals, "mean_bp": (upper + 2 * lower) / 3}.items()}
        series[TARGET] = 6.0 * np.arange(1 - len(results), 1), np.array(results)
        return series | ({"red_cells": (np.array([2.0]), np.array([red_cells]))} if red_cells else {})

    return {
        "11.8, steady": patient([11.8]),
        "11.8, pulse rising to 110": patient([11.8], pulse=110),
        "11.8, pulse rising to 144": patient([11.8], pulse=144),
        "11.8, pulse rising to 144, pressure falling to 72/36": patient([11.8], pulse=144, systolic=72, diastolic=36),
        "12.4 and then 7.1, steady": patient([12.4, 7.1]),
        "The same, and 300 mL of red cells": patient([12.4, 7.1], red_cells=300),
    }


def print_made_up(model: Model) -> None:
    patients, rows = made_up_patients(), []
    cohort = Cohort.from_series(list(patients.values()))
    answers = Predictor(model).predict(cohort, [[5]] * len(patients), falls=[LARGE_FALL])
    for name, answer in zip(patients, answers, strict=True):
        own = answer.targets[TARGET]
        interval, chance = f"{own.lower[0]:.1f} to {own.upper[0]:.1f}", f"{own.fall[LARGE_FALL][0]:.2f}"
        rows.append([name, f"{own.estimate[0]:.1f}", interval, chance, " ".join(answer.warnings)])
    print_table(["", "Estimate", "90% interval", f"`fall={LARGE_FALL}`", "Warnings"], rows)


def calcium_shares(tables: Sequence[Path]) -> dict[str, str]:
    """Ionised calcium is about 5 mg/dL, and total calcium about 9."""
    values = read_table(*tables).filter(channel="calcium")["value"].to_numpy()
    return {"Calcium under 6 mg/dL": f"{np.mean(values < 6):.1%}"}


def group_rows(cases: Cases, answer: Distributions, groups: Mapping[str, Flags], note: str = "") -> Iterator[list[str]]:
    """The columns of GROUP_HEADER. The last three are the shares of results inside, below and above the interval."""
    lower, upper = answer.bounds()
    shares = cases.covered(answer), cases.truth < lower, cases.truth > upper
    for name, own in groups.items():
        if own.any():
            ours, last = (errors_of(estimate[own], cases.truth[own]) for estimate in (answer.estimate, cases.last))
            errors = f"{ours.rmse:.2f}", f"{last.rmse:.2f}", f"{ours.bias:+.2f}"
            yield [name + note, f"{own.sum():,}", *errors, *(f"{share[own].mean():.0%}" for share in shares)]


def print_columns(columns: Mapping[str, Mapping[str, str]]) -> None:
    rows = next(iter(columns.values()))
    print_table(["", *columns], ([row, *(column[row] for column in columns.values())] for row in rows))


def _errors(cases: Cases, answer: Distributions, own: Flags) -> dict[str, str]:
    errors = errors_of(answer.estimate[own], cases.truth[own])
    return {
        "RMSE": f"{errors.rmse:.3f}",
        "bias": f"{errors.bias:+.2f}",
        "inside the 90% interval": f"{cases.covered(answer)[own].mean():.0%}",
        "above it": f"{np.mean((cases.truth > answer.bounds()[1])[own]):.0%}",
    }


def _calibration(chance: Floats, happened: Flags) -> dict[str, str]:
    return {
        name: f"{chance[own].mean():.1%}, {happened[own].mean():.1%} ({own.sum():,})" if own.any() else ""
        for name, own in _bands("Probability", chance, CHANCE_EDGES).items()
    }


def _fell(before: Floats, after: Floats) -> Flags:
    return np.round(before - after, 6) >= LARGE_FALL


def _bands(name: str, key: Floats, edges: Sequence[float]) -> dict[str, Flags]:
    """Each band holds its lower edge and not its upper."""

    def label(low: float, high: float) -> str:
        return f"{low:g} or more" if high == np.inf else f"{low:g} to {high:g}" if low else f"under {high:g}"

    return {f"{name} {label(low, high)}": (low <= key) & (key < high) for low, high in pairwise(edges)}


def read_sites(data: Path) -> Mapping[str, Cases]:
    tables = {name: read_table(*tables_of(data, "test", folder)) for name, folder in SYSTEMS.items()}
    older, proxy = read_table(data / "icu-2012" / "test.parquet"), pl.col("channel") == "haematocrit"
    tables[OLDER] = older.with_columns(
        pl.col("channel").replace("haematocrit", TARGET),
        value=pl.col("value") / pl.when(proxy).then(HAEMATOCRIT_PER_HAEMOGLOBIN).otherwise(1),
    )
    return {name: Cases.of(cohort_of(table), TARGET) for name, table in tables.items()}


BY_SITE: Sequence[Callable[[Model, Cases], dict[str, str]]] = (
    overall,
    taken_as_untreated,
    by_channels_sent,
    low_results,
    large_falls,
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds icu-a, icu-b, icu-2012 and treated, as docs/accuracy.md says")
    data, model = parser.parse_args().data, loads(bundled_file().read_bytes()).model
    print(f"Fingerprint {fingerprint(model)}\n\nTreatment {model.summary()[TARGET]['treatment']}\n")
    print_made_up(model)
    sites = read_sites(data)
    for table in BY_SITE:
        print_columns({name: table(model, cases) for name, cases in sites.items()})
    pooled = Cases.of(cohort_of(read_table(*tables_of(data, "test", *SYSTEMS.values()))), TARGET)
    print("Systems A and B together\n")
    print_probabilities(model, pooled)
    print_strata(model, pooled)
    print_by_gap(model, pooled.cohort, (0, MIN_GAP_HOURS, 4, 8, 16, 24, np.inf))
    print(f"{OLDER}\n")
    print_by_gap(model, sites[OLDER].cohort, (0, 1, MIN_GAP_HOURS))
    print("Training patients\n")
    print_columns({name: calcium_shares(tables_of(data, "train", folder)) for name, folder in SYSTEMS.items()})
    training = tables_of(data, "train", *SYSTEMS.values()), tables_of(data, "train", "treated")
    print_treated(cross_validate(*(read_table(*tables) for tables in training)))


if __name__ == "__main__":
    main()
