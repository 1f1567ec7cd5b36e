"""One transfusion that is reported twice counts once, and two that are reported alike count as two."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from siglasso.formats.amendments.sources import ResultSource
from siglasso.formats.amendments.statements import Statement
from siglasso.formats.times import MICROSECONDS_PER_HOUR

CHANNEL = "red_cells"
_BAGS = "unit:"
"""The name of the account that all numbered bags make up. Any other goes by the code of its reports."""
NEAR = 3 * MICROSECONDS_PER_HOUR
"""A blood bank reports a bag when it ends, and a nurse may chart it when it starts, or hour by hour."""
_APART = 1000


def counted_times(statements: Sequence[Statement]) -> list[float | None]:
    """For red cells that stand: the time at which each counts, or None if it repeats another report."""
    times: list[float | None] = [statement.time for statement in statements]
    bags: defaultdict[str, list[int]] = defaultdict(list)
    for place, statement in enumerate(statements):
        if ResultSource(statement.source).is_bag:
            bags[statement.source].append(place)
    for places in bags.values():
        kept = max(places, key=lambda place: (statements[place].issued, *statements[place][:2], statements[place].code))
        for place in places:
            times[place] = times[place] if place == kept else None
    counted = sorted((place for place, time in enumerate(times) if time is not None), key=lambda p: statements[p].time)
    run: list[int] = []
    for place in counted:
        if run and statements[place].time - statements[run[-1]].time > NEAR:
            _keep_fullest_account(statements, run, times)
            run = []
        run.append(place)
    _keep_fullest_account(statements, run, times)
    # Equal amounts at one time are taken for one further on, so different bags are put a millisecond apart.
    alike: Counter[tuple[float, float | None]] = Counter()
    for _, places in sorted(bags.items()):
        for place in (place for place in places if times[place] is not None):
            times[place] = statements[place].time - _APART * alike[statements[place][:2]]
            alike[statements[place][:2]] += 1
    return times


def _keep_fullest_account(statements: Sequence[Statement], run: Sequence[int], times: list[float | None]) -> None:
    """Each kind of report is an account of the same hours. Numbered bags are one account, whatever they came in."""

    def account(statement: Statement) -> str:
        return _BAGS if ResultSource(statement.source).is_bag else statement.code

    totals: defaultdict[str, float] = defaultdict(float)
    distinct = {
        (account(one), one.time, one.value, one.source * (account(one) == _BAGS))
        for one in (statements[p] for p in run)
    }
    for name, _, value, _ in sorted(distinct):
        totals[name] += value or 0.0
    fullest = max(totals, key=lambda name: (totals[name], name == _BAGS, name), default=None)
    for place in run:
        times[place] = times[place] if account(statements[place]) == fullest else None
