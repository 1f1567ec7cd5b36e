"""Which of a file's own statements stand."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import NamedTuple

import polars as pl

from siglasso.clinical.channels import CHARTED_CHANNELS, LABORATORY_CHANNELS
from siglasso.formats import repeats
from siglasso.formats.amendments import AMENDING, RESTATING, VALUELESS, Statement, has_moved, resolve, withdrawal_for
from siglasso.formats.people import are_of_two_sites
from siglasso.reasons import CONFIRMS, REPEATS, REPLACED, WITHDRAWN

Grouped = dict[tuple[str, str], list[Statement]]
"""By patient and channel."""
Systems = Mapping[str, Collection[str]]
"""By patient, those of the identifiers that they go by."""


class Settled(NamedTuple):
    statements: pl.DataFrame
    table: pl.DataFrame
    """With a reason on each row that does not stand."""
    unmatched: int


def settle(table: pl.DataFrame, is_named: pl.Expr, systems: Systems) -> Settled:
    usable, status = pl.col("reason").is_null(), pl.col("status")
    # A withdrawal may have no time, if its source says which result it means.
    placed = pl.col("time").is_not_null() | (status.is_in(VALUELESS) & (pl.col("source") != ""))
    # A laboratory's final "haemolysed" takes its preliminary number away, as a correction would.
    amends = status.is_in(AMENDING) | ((status == "final") & pl.col("channel").is_in(LABORATORY_CHANNELS))
    table = table.with_row_index("row")
    statements = table.filter(usable | (amends & is_named & placed)).with_columns(
        value=pl.when(usable).then("value"),
        bound=pl.when(usable).then("bound"),
        time=pl.col("time").fill_null(pl.lit(0).cast(table["time"].dtype)),
    )
    may_move = pl.col("channel").is_in(CHARTED_CHANNELS) & status.is_in(RESTATING).any().over("channel")
    in_doubt = (
        (status != "final").any().over("patient_id", "channel") | may_move | (pl.col("channel") == repeats.CHANNEL)
    )
    rows: defaultdict[tuple[str, str], list[int]] = defaultdict(list)
    grouped: Grouped = defaultdict(list)
    doubtful = statements.filter(in_doubt).with_columns(pl.col("time").to_physical())
    for row, patient, channel, *fields in doubtful.select(
        "row", "patient_id", "channel", *Statement._fields
    ).iter_rows():
        rows[patient, channel].append(row)
        grouped[patient, channel].append(Statement(*fields))
    reasons, unmatched = pl.repeat(None, len(table), dtype=pl.String, eager=True), 0
    times: dict[int, float] = {}
    fallen: dict[int, str] = {}
    left = moves_among(grouped, systems)
    for key, own in grouped.items():
        stands, nameless, _ = resolve([*own, *left.get(key, [])])
        unmatched += len(nameless)
        fallen |= {row: REPLACED for row, stand in zip(rows[key], stands, strict=False) if not stand}
        if key[1] == repeats.CHANNEL:
            given = [(row, one) for row, one in zip(rows[key], own, strict=True) if row not in fallen and one.value]
            for (row, one), time in zip(given, repeats.counted_times([one for _, one in given]), strict=True):
                fallen |= {row: REPEATS} if time is None else {}
                times |= {row: time} if time is not None and time != one.time else {}
    if fallen:
        reasons.scatter(sorted(fallen), [fallen[row] for row in sorted(fallen)])
    if times:
        moved = table["time"].to_physical().clone().scatter(sorted(times), [times[row] for row in sorted(times)])
        table = table.with_columns(time=moved.cast(table["time"].dtype))
    why = pl.when(status == "withdrawn").then(pl.lit(WITHDRAWN)).when(status == "confirmed").then(pl.lit(CONFIRMS))
    return Settled(statements, table.with_columns(reason=pl.coalesce("reason", why, reasons)), unmatched)


def moves_among(grouped: Grouped, systems: Systems) -> Grouped:
    """The withdrawals that follow for those whose results have been moved to someone else."""
    restated: defaultdict[tuple[str, float, str], list[tuple[str, Statement]]] = defaultdict(list)
    for (patient, channel), own in grouped.items():
        for new in (one for one in own if one.status in RESTATING and channel in CHARTED_CHANNELS):
            for name in new.names:
                restated[channel, new.time, name].append((patient, new))
    left: Grouped = defaultdict(list)
    for (patient, channel), own in grouped.items() if restated else ():
        for old in own:
            for other, new in (pair for name in old.names for pair in restated.get((channel, old.time, name), ())):
                is_elsewhere = are_of_two_sites(systems.get(patient, ()), systems.get(other, ()))
                if other != patient and not is_elsewhere and has_moved(old, new, own, grouped[other, channel]):
                    left[patient, channel].append(withdrawal_for(old, new))
    return left
