"""One transfusion that is reported twice counts once, and two that are reported alike count as two."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from siglasso.formats.amendments.sources import ResultSource
from siglasso.formats.amendments.statements import Statement
from siglasso.formats.times import MICROSECONDS_PER_HOUR

CHANNEL = "red_cells"
_ACCOUNT_OF_BAGS = "unit:"
"""The name of the account that all numbered bags make up. Any other goes by the code of its reports."""
NEAR = 3 * MICROSECONDS_PER_HOUR
"""Reports no further apart than this may be of one transfusion.

A blood bank reports a bag when it ends, and a nurse may chart it when it starts, or hour by hour.
"""
_MICROSECONDS_APART = 1000


def counted_times(statements: Sequence[Statement]) -> list[float | None]:
    """For each standing statement of red cells, the time at which it counts, or None if it repeats another report.

    Of one bag's reports, the last to be stated counts. Of reports that follow one another within `NEAR`, only the kind
    with the largest total counts. Different bags of one time and amount are moved a millisecond apart.
    """
    times: list[float | None] = [statement.time for statement in statements]
    reports_of_bag: defaultdict[str, list[int]] = defaultdict(list)
    for place, statement in enumerate(statements):
        if ResultSource(statement.source).is_bag:
            reports_of_bag[statement.source].append(place)
    for places in reports_of_bag.values():
        latest = max(places, key=lambda place: _recency(statements[place]))
        for place in places:
            if place != latest:
                times[place] = None
    counted = [place for place, time in enumerate(times) if time is not None]
    run: list[int] = []
    for place in sorted(counted, key=lambda place: statements[place].time):
        if run and statements[place].time - statements[run[-1]].time > NEAR:
            _keep_fullest_account(statements, run, times)
            run = []
        run.append(place)
    _keep_fullest_account(statements, run, times)
    # Equal amounts at one time are taken for one further on, so different bags are put a millisecond apart.
    bags_so_far: Counter[tuple[float, float | None]] = Counter()
    for _, places in sorted(reports_of_bag.items()):
        for place in (place for place in places if times[place] is not None):
            time, amount = statements[place].time, statements[place].value
            times[place] = time - _MICROSECONDS_APART * bags_so_far[time, amount]
            bags_so_far[time, amount] += 1
    return times


def _recency(report: Statement) -> tuple[int, float, float | None, str]:
    """A key that sorts the reports of one bag by when they were stated. The rest only breaks ties."""
    return report.issued, report.time, report.value, report.code


def _keep_fullest_account(statements: Sequence[Statement], run: Sequence[int], times: list[float | None]) -> None:
    """Of a run of reports close in time, keep the kind with the largest total, and set the others' `times` to None.

    `run` holds indexes of `statements`. All numbered bags are one kind, which wins a tie, and other reports go by their
    code. A report that is repeated exactly adds to the total once.
    """
    accounts = {place: _account_of(statements[place]) for place in run}
    distinct_reports = set()
    for place, account in accounts.items():
        report = statements[place]
        distinct_reports.add((account, report.time, report.value, report.source if account == _ACCOUNT_OF_BAGS else ""))
    totals: defaultdict[str, float] = defaultdict(float)
    for account, _, amount, _ in sorted(distinct_reports):
        totals[account] += amount or 0.0
    fullest = max(totals, key=lambda account: (totals[account], account == _ACCOUNT_OF_BAGS, account), default=None)
    for place, account in accounts.items():
        if account != fullest:
            times[place] = None


def _account_of(report: Statement) -> str:
    """The name of the account that a report belongs to: that of numbered bags, or else the report's code."""
    return _ACCOUNT_OF_BAGS if ResultSource(report.source).is_bag else report.code
