"""Replays ICU patients through the alert rules: `python -m benchmarks.alerts DATA`.

The defaults are chosen on the training patients, and measured on the test patients. As on a ward, no record of red
cells is taken to mean that none were given, and a result is known only 45 minutes after it was drawn.
"""

import gc
import sys
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, get_args

import numpy as np

from app.alerts import defaults
from app.alerts.judging import Observed, judge
from app.alerts.measurements import channels_measuring, draws_of, measurements_of
from app.alerts.replay import episodes_of
from app.alerts.rules import OF_ESTIMATES, Category, Rule
from benchmarks.alert_replay import FALL, LOW, TARGET, Replay, replays, results_of, series_of, with_draws_joined
from benchmarks.next_result import MIN_GAP_HOURS, cohort_of, print_table, read_table, tables_of
from siglasso import load_model
from siglasso.model.estimates.trajectories import Predictor
from siglasso.model.series.cohort import Cohort

HEADER = ["Rule", "Episodes", "High", "Sent", "Next is under 8", "Next is 2 lower", "Caught: new lows", "Caught: falls"]
DEFAULTS = [*defaults.HAEMOGLOBIN, defaults.STALE]
OF_THE_MODEL = [rule for rule in DEFAULTS if rule.kind in OF_ESTIMATES]


def rule_of(kind: str, **limits: Any) -> Rule:
    name = "-".join([kind, *(f"{name}-{value}" for name, value in limits.items())])
    return Rule.model_validate({"name": name, "kind": kind, "target": TARGET, **limits})


CANDIDATES = [
    *(rule_of("probability", below=LOW, probability=chance) for chance in (0.1, 0.2, 0.3)),
    *(rule_of("fall_probability", amount=FALL, probability=chance) for chance in (0.2, 0.3)),
    *(rule_of("fall", amount=amount) for amount in (1.25, 1.5)),
]
PEERS = {
    "probability": [rule_of("measured", below=level) for level in (8.7, 8.8, 8.9, 9, 9.1, 9.2)],
    "fall_probability": [rule_of("measured", above=level) for level in (14, 14.1, 14.2, 14.3, 14.4)],
}
"""Thresholds on the last result. A low one comes before a new low, but it is a high one that comes before a fall."""


def tally(patient: Replay, rules: Sequence[Rule]) -> Counter[str]:
    """A result is caught if an alert was open when it was drawn, two hours or more after the one before."""
    episodes = [
        episode
        for category in get_args(Category)
        for episode in episodes_of([one for rule in rules if rule.category == category for one in patient.alerts(rule)])
    ]
    counts = Counter(episodes=len(episodes), high=sum(episode.high_from < np.inf for episode in episodes))
    counts["sent"] = sum(len(episode.announced) for episode in episodes)
    results = list(zip(patient.result_times.tolist(), patient.results.tolist(), strict=True))
    for (before, earlier), (time, value) in pairwise(results):
        if time - before < MIN_GAP_HOURS:
            continue
        is_caught = any(episode.raised < time < episode.ended for episode in episodes)
        was_raised = any(before <= episode.raised < time for episode in episodes)
        is_new_low, is_fall = value < LOW <= earlier, round(earlier - value, 6) >= FALL
        counts.update(
            lows=is_new_low, lows_caught=is_new_low and is_caught, falls=is_fall, falls_caught=is_fall and is_caught
        )
        counts.update(followed=was_raised, then_low=was_raised and value < LOW, then_fell=was_raised and is_fall)
    return counts


def figures(patients: Iterable[Replay], choices: Mapping[str, Sequence[Rule]]) -> dict[str, list[float]]:
    """For each choice of rules, the columns of HEADER. The first three are per patient-day."""
    totals, days = {label: Counter[str]() for label in choices}, 0.0
    for patient in patients:
        days += patient.days
        for label, rules in choices.items():
            totals[label].update(tally(patient, rules))
    shares = ("then_low", "followed"), ("then_fell", "followed"), ("lows_caught", "lows"), ("falls_caught", "falls")
    return {
        label: [
            *(own[name] / days for name in ("episodes", "high", "sent")),
            *(own[a] / max(own[b], 1) for a, b in shares),
        ]
        for label, own in totals.items()
    }


def show(found: Mapping[str, list[float]]) -> None:
    print_table(
        HEADER, [[name, *(f"{x:.3f}" for x in own[:3]), *(f"{x:.0%}" for x in own[3:])] for name, own in found.items()]
    )


def responses(cohort: Cohort) -> None:
    """`no_response` on patients whose transfusions are on record."""
    rules = [rule_of("no_response", amount=amount) for amount in (0.2, 0.3, 0.4)]
    counts, days = Counter[str](), 0.0
    for patient in range(len(cohort)):
        own = cohort.take(np.array([patient]))
        days += (own.last_times()[0] - own.first_times()[0]) / 24
        known = measurements_of(TARGET, {name: results_of(own, name) for name in channels_measuring(TARGET)})
        given = list(zip(*(column.tolist() for column in series_of(own, "red_cells")), strict=True))
        for count in range(2, len(known) + 1 if given else 0):
            findings = {rule.name: judge(rule, Observed(known[count - 1].time, known[:count], given)) for rule in rules}
            first = findings[rules[0].name]
            if not first.given or first.earlier not in next(islice(draws_of(known[:count]), 1, None)):
                continue
            counts["transfused"] += 1
            counts.update(name for name, finding in findings.items() if finding.verdict == "raise")
    print(f"Of {counts['transfused']} measurements after red cells, in {days:.0f} patient-days:")
    for rule in rules:
        print(
            f"{rule.name}: {counts[rule.name] / counts['transfused']:.0%}, {counts[rule.name] / days:.3f} a patient-day"
        )


def main(data: Path) -> None:
    gc.disable()  # Millions of small tuples, none in a cycle.
    predictor = Predictor(load_model().model_)

    def patients(split: str) -> Iterable[Replay]:
        return replays(cohort_of(with_draws_joined(read_table(*tables_of(data, split, "icu-a", "icu-b")))), predictor)

    each = {rule.name: [rule] for rule in DEFAULTS if rule.kind != "no_response"}
    together = {"no model": [rule for rule in DEFAULTS if rule not in OF_THE_MODEL], "all the defaults": DEFAULTS}
    together["the model's two"] = OF_THE_MODEL
    tried = {rule.name: [rule] for rule in [*CANDIDATES, *(peer for peers in PEERS.values() for peer in peers)]}
    show(training := figures(patients("train"), each | tried | together))

    def matched(kind: str, label: str) -> Rule:
        """The threshold that alerts least, of those that alert at least as often."""
        often = [peer for peer in PEERS[kind] if training[peer.name][0] >= training[label][0]]
        return min(often, key=lambda peer: training[peer.name][0])

    peers = [*(matched(rule.kind, rule.name) for rule in OF_THE_MODEL), matched("probability", "the model's two")]
    others = {rule.name: [rule] for rule in [*peers, rule_of("fall", amount=1.25)]}
    show(figures(patients("test"), each | others | together))
    responses(cohort_of(read_table(*tables_of(data, "train", "treated"))))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
