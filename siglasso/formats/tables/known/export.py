"""Rewrites a known layout's tables as the service's own, and then applies what holds across them."""

from collections import Counter
from collections.abc import Iterator

import polars as pl

from siglasso.clinical.channels import AMOUNT_CHANNELS, LABORATORY_CHANNELS
from siglasso.clinical.names import CONSTANTS, name_key
from siglasso.errors import InvalidInputError
from siglasso.formats.readings import MAX_UNKNOWN_CODES, UnknownCode
from siglasso.formats.tables.cells import as_text, per_distinct, tidy_or_missing, without_point_zero
from siglasso.formats.tables.known.items import ItemReader
from siglasso.formats.tables.known.recognising import matching_tables
from siglasso.formats.tables.known.schema import KnownLayout, SourceTable
from siglasso.formats.tables.stays import nearest
from siglasso.formats.tables.table import Context, StayColumn, Table, require_within
from siglasso.formats.tables.unpivot import MAX_NAMES, TableReader
from siglasso.formats.tables.vocabulary import CHOSEN, EXACT, UNKNOWN, HeaderMeaning, Vocabulary
from siglasso.notices import notice, values

_COPY_HOURS = 1
"""How near in time a charted result must be to an equal one of the laboratory's to count as its copy."""
_QUALIFIERS = ("unit", "comparator", "status", "error", "valid")
_ROLES_OF_A_READING = ("time", "date", "channel", "value", "stay", *_QUALIFIERS)


class Export:
    """Reads the tables of one request that are of a known layout, such as MIMIC-IV.

    Pass each table through `rewritten`, and the candidates of them all through `finished`.
    """

    def __init__(self, layout: KnownLayout, context: Context, vocabulary: Vocabulary) -> None:
        self._layout, self._context, self._vocabulary = layout, context, vocabulary
        self._spellings = {name_key(header): spellings for header, spellings in layout.spellings.items()}
        self._charted_places: list[pl.Series] = []
        self._unknown_items: Counter[str] = Counter()
        self._left_out: Counter[str] = Counter()
        self._patient_headers: dict[str, str] = {}

    def rewritten(self, table: Table) -> Iterator[Table]:
        """Rewrite a table under the service's own headers, giving one table for each source that it matches.

        A source is one kind of table in the layout. Voided rows and, as a rule, unknown items are left out and counted,
        and any stay column goes to the context.
        """
        for source in matching_tables(self._layout.name, tuple(table.headers)):
            rows = self._rows(table, source)
            if "stay" in rows.columns:
                self._context.stays.append(StayColumn("stay", rows["place"], rows["stay"], splits=True))
            cells = rows.drop("place", "stay", strict=False)
            yield Table(cells.columns, cells.get_columns(), rows["place"], table.origin, table.first_file)

    def note_admissions(self, table: Table, plain_vocabulary: Vocabulary) -> None:
        """Record a table's admissions and discharges in the context, so that stays can be split by them.

        `plain_vocabulary` reads the service's own headers.
        """
        cells, meanings = self._named_columns(table)
        for source in matching_tables(self._layout.name, tuple(table.headers)):
            if not source.admissions:
                continue
            fields = self._fields(table, source, cells, meanings)[0]
            item, patient, time, stay = (
                self._first_filled(fields.get(field, []), cells, field)
                for field in ("channel", "patient_id", "time", "stay")
            )
            # `column` takes the stay away if it names the patient itself.
            if item is None or patient is None or time is None or "stay" not in fields:
                continue
            is_admission, is_discharge = (
                _matches(item, pattern or "$^") for pattern in (source.admissions, source.discharges)
            )
            events = pl.DataFrame({"place": table.places, "patient_id": patient, "time": time})
            events = events.with_columns(is_admission=is_admission, stay=pl.lit(stay, pl.String))
            events = events.filter(is_admission | is_discharge)
            if not events["is_admission"].any():
                continue
            headers = ["patient_id", "time"]
            part = Table(headers, events[headers].get_columns(), events["place"], table.origin, table.first_file)
            timed = TableReader(part, self._context, plain_vocabulary).events()
            events = events.select(
                "place", "is_admission", without_point_zero(tidy_or_missing(pl.col("stay"))).alias("stay")
            )
            self._context.admissions.append(timed.join(events, "place").drop("place"))

    def finished(self, candidates: pl.DataFrame) -> pl.DataFrame:
        """Drop charted copies from the candidates of all the tables, and warn of everything that was left out.

        It refuses an export whose tables name their patients by different columns.
        """
        if len(self._patient_headers) > 1:
            raise InvalidInputError(
                notice(
                    "ambiguous_column",
                    "The tables name patients differently, by {columns}. "
                    "With {option:column}, choose one that they all have, and map a stay's to stay.",
                    columns=values.headers(sorted(self._patient_headers.values())),
                )
            )
        candidates = self._without_copies(candidates)
        for rows, count in self._left_out.items():
            if count:
                self._context.warn(notice("rows_left_out", "{rows}: {count:,}.", rows=rows, count=count))
        if self._layout.why_no_red_cells and not candidates["channel"].eq("red_cells").any():
            self._context.warn(
                notice(
                    "layout_lacks_red_cells",
                    "{why}, so no red cells were read. Add a table with a red_cells column, "
                    "or estimate with {example}.",
                    why=self._layout.why_no_red_cells,
                    example=values.option("treatments", "unrecorded"),
                )
            )
        if self._unknown_items:
            self._context.warn(
                notice(
                    "unknown_items",
                    "The layout {layout} has no channel for {items:,} items, whose {rows:,} rows were left out. "
                    "Add any with {option:column}, as in {example}.",
                    layout=self._layout.name,
                    items=len(self._unknown_items),
                    rows=self._unknown_items.total(),
                    example=values.option("column", "ITEM=NAME"),
                )
            )
        return candidates

    @property
    def unknown_codes(self) -> list[UnknownCode]:
        """The items for which the layout has no channel, the commonest first."""
        commonest = sorted(self._unknown_items.items(), key=lambda item: (-item[1], item[0]))[:MAX_UNKNOWN_CODES]
        return [UnknownCode(system="", code=code[:200], display="", count=count) for code, count in commonest]

    def _named_columns(self, table: Table) -> tuple[dict[str, pl.Series], dict[str, HeaderMeaning]]:
        """Give the cells of the columns that are not ignored, and what every header means, by each header's key."""
        meanings = {name_key(header): self._vocabulary.header(header) for header in table.headers}
        named = zip(map(name_key, table.headers), table.columns, strict=True)
        return {key: column for key, column in named if meanings[key].role != "ignore"}, meanings

    def _rows(self, table: Table, source: SourceTable) -> pl.DataFrame:
        """Select the rows that are of one source and are not voided, with a column for each of its fields.

        In a long table, items become channels, and equal amounts at one time are added up.
        """
        cells, meanings = self._named_columns(table)
        wanted = pl.repeat(True, len(table.places), eager=True)
        for header, pattern in source.only.items():
            wanted &= _matches(cells.get(name_key(header)), pattern)
        for header, pattern in source.void.items():
            is_void = wanted & _matches(cells.pop(name_key(header), None), pattern)
            self._left_out["Rows that were voided, and so left out"] += int(is_void.sum())
            wanted &= ~is_void
        for header, pattern in source.extract.items():
            if (key := name_key(header)) in cells:
                cells[key] = cells[key].cast(pl.String).str.extract(pattern)
        fields, is_by_hand = self._fields(table, source, cells, meanings)
        columns = {field: self._first_filled(keys, cells, field) for field, keys in fields.items()}
        rows = pl.DataFrame(
            {"place": table.places} | {field: column for field, column in columns.items() if column is not None}
        )
        rows = _with_time_of_day(rows)
        if "channel" not in rows.columns:
            return rows.filter(wanted)
        # Whoever has mapped the columns by hand, or joined the items to their labels, gets all that is in the table.
        unused = cells.keys() - {key for keys in fields.values() for key in keys}
        labels = [
            cells[key] for key in sorted(unused) if meanings[key].role == "channel" and cells[key].dtype == pl.String
        ]
        rows = rows.with_columns(item_label=self._labels(rows["channel"], labels[0]) if labels else "channel")
        rows = self._with_channels(rows.filter(wanted), source, keeps_unknown=bool(labels) or is_by_hand)
        return _with_equal_amounts_summed(rows, table)

    def _fields(
        self, table: Table, source: SourceTable, cells: dict[str, pl.Series], meanings: dict[str, HeaderMeaning]
    ) -> tuple[dict[str, list[str]], bool]:
        """Find the keys of the columns that hold each field, and whether the request has mapped the table by hand.

        A field is a column of the rewritten table: a role such as time, or a channel. The layout's mapping comes first,
        and `column` overrules it. Columns that are left over are read by their headers or counted as unknown.
        """
        fields = {
            field: [key for key in map(name_key, headers) if key in cells] for field, headers in source.columns.items()
        }
        is_timed, is_by_hand = "time" in fields, False
        chosen = {key: meanings[key] for key in cells if meanings[key].rank == CHOSEN}
        if any(meaning.role in ("time", "channel", "patient_id") for meaning in chosen.values()):
            fields.pop("stay", None)
        for key, meaning in chosen.items():
            is_channel = meaning.role == "reading" and not source.only
            if meaning.role == "patient_id" and key not in fields["patient_id"]:
                fields.setdefault("person_id", fields["patient_id"])
            if (
                is_channel
                or meaning.role in ("patient_id", "person_id")
                or (is_timed and meaning.role in _ROLES_OF_A_READING)
            ):
                fields = {field: [other for other in keys if other != key] for field, keys in fields.items()}
                unit = f" ({meaning.unit})" if meaning.unit and is_channel else ""
                fields[f"{meaning.channel or meaning.role}{unit}"] = [key]
                is_by_hand |= meaning.role in ("time", "channel")
        # An extract may have columns of its own, which mean what they do in any table.
        used = {*(key for keys in fields.values() for key in keys), *map(name_key, self._layout.passed_over)}
        for header in (header for header in table.headers if name_key(header) in cells.keys() - used):
            key = name_key(header)
            meaning, is_wide = meanings[key], "channel" not in fields
            if meaning[:2] == ("patient_id", EXACT) and not any(
                other.role == meaning.role for other in chosen.values()
            ):
                fields["patient_id"] = [key]
            elif not is_timed:
                continue
            elif meaning.role in _QUALIFIERS and not fields.get(meaning.role):
                fields[meaning.role] = [key]
            elif meaning.role == "reading":
                is_asked_for = is_by_hand or meaning.rank > UNKNOWN or meaning.channel in self._context.options.kept
                is_read = is_asked_for if is_wide else meaning.channel in CONSTANTS
                if is_read:
                    fields.setdefault(header, [key])
                elif is_wide and (count := len(cells[key]) - cells[key].null_count()):
                    self._unknown_items[header] += count
            elif meaning.role == "stay" and not fields.get("stay"):
                self._context.stays.append(StayColumn(header, table.places, as_text(cells[key], header), splits=False))
        self._patient_headers.update(
            {name_key(header): header for header in table.headers if [name_key(header)] == fields["patient_id"][:1]}
        )
        return fields, is_by_hand

    def _labels(self, items: pl.Series, labels: pl.Series) -> pl.Series:
        """Give each row the channel name to use if the layout does not list its item: as a rule, its label.

        Urine has a "Glucose" and a "Hematocrit" too, so a label that is a known name has the item added to it. A label
        that the option `column` maps gives that channel instead.
        """
        meanings = {label: self._vocabulary.channel(label.strip()) for label in labels.unique().drop_nulls()}
        chosen = {
            label: f"{meaning.channel} ({meaning.unit})" if meaning.unit else meaning.channel
            for label, meaning in meanings.items()
            if meaning.rank == CHOSEN
        }
        is_known = labels.is_in([label for label, meaning in meanings.items() if meaning.rank not in (UNKNOWN, CHOSEN)])
        return pl.select(pl.when(is_known).then(labels + " #" + items).otherwise(labels.replace(chosen))).to_series()

    def _first_filled(self, keys: list[str], cells: dict[str, pl.Series], field: str) -> pl.Series | None:
        """Merge the columns that may hold a field, taking in each row the first that is filled.

        For the value, a cell that is a bound such as <5 comes before any other. It gives None if there is no column.
        `keys` name those columns in `cells`, in order. The layout's `spellings` are applied to them.
        """
        columns = []
        for key in (key for key in keys if key in cells):
            column, spellings = cells[key], self._spellings.get(key)
            if spellings or field in ("stay", "channel", "unit", "comparator"):
                column = as_text(column, key)
            if column.dtype == pl.String and (spellings or field in ("patient_id", "channel")):
                column = per_distinct(column, lambda cell: without_point_zero(tidy_or_missing(cell)))
            elif column.dtype == pl.String and len(keys) > 1:
                column = per_distinct(column, tidy_or_missing)
            columns.append(column.replace(spellings).replace("", None) if spellings else column)
        columns = [column for column in columns if column.null_count() < len(column)] or columns[:1]
        if len(columns) < 2 or (columns[0].null_count() == 0 and field != "value"):
            return next(iter(columns), None)
        texts = [column.cast(pl.String) for column in columns]
        bounds = [pl.when(text.str.contains(r"^[<>≤≥]=? ?\d")).then(text) for text in texts if field == "value"]
        return pl.select(pl.coalesce(*bounds, *texts)).to_series()

    def _with_channels(self, rows: pl.DataFrame, source: SourceTable, *, keeps_unknown: bool) -> pl.DataFrame:
        """Turn each row's item into its channel and unit, and drop rows that have no value or were revised later.

        A row whose item is not known is dropped and counted, or with `keeps_unknown` is named by its `item_label`. The
        item's unit wins over the row's. A table with no value column is refused.
        """
        if "value" not in rows.columns:
            raise InvalidInputError(
                notice(
                    "missing_column",
                    "The table lacks a value column, such as {columns}.",
                    columns=values.headers(source.columns["value"]),
                )
            )
        valueless = rows["channel"].filter(rows["value"].is_null()).drop_nulls().value_counts()
        rows = rows.drop_nulls(["channel", "value"])
        if "revised" in rows.columns:
            revised = pl.col("revised").cast(pl.Float64, strict=False)
            is_latest = (revised == revised.max().over("patient_id", "channel", "time")).fill_null(True)
            count = len(rows)
            rows = rows.filter(is_latest).drop("revised")
            self._left_out["Results that were revised, of which only the last version counts"] += count - len(rows)
        counts = rows["channel"].value_counts()
        require_within(len(counts) + len(valueless), MAX_NAMES, "different items")
        reader = ItemReader(source, self._vocabulary, self._context.options.codes)
        self._left_out["Results with no value, which were left out"] += sum(
            count for name, count in valueless.iter_rows() if reader.read(name).channel in LABORATORY_CHANNELS
        )
        items = {name: reader.read(name) for name in counts["channel"]}
        if not keeps_unknown:
            self._unknown_items.update(
                {name: count for name, count in counts.iter_rows() if items[name].channel is None}
            )
        schema = {"channel": pl.String, "item_channel": pl.String, "item_unit": pl.String, "is_charted": pl.Boolean}
        item_table = pl.DataFrame([(name, *item) for name, item in items.items()], schema, orient="row")
        rows = rows.join(item_table, on="channel", maintain_order="left").with_columns(
            channel=pl.coalesce("item_channel", "item_label") if keeps_unknown else "item_channel",
            unit=pl.coalesce("item_unit", "unit") if "unit" in rows.columns else "item_unit",
        )
        self._charted_places.append(rows.filter("is_charted")["place"])
        return rows.filter(pl.col("channel") != "").drop("item_channel", "item_unit", "is_charted", "item_label")

    def _without_copies(self, candidates: pl.DataFrame) -> pl.DataFrame:
        """Drop each charted result that repeats one in the laboratory's table, so that it counts once.

        A copy has the same patient, channel and value, within an hour.
        """
        if not self._charted_places or (places := pl.concat(self._charted_places)).is_empty():
            return candidates
        is_charted = pl.col("place").is_in(places.implode())
        usable = candidates.filter(pl.col("reason").is_null(), pl.col("time").is_not_null())
        usable = usable.select("place", "patient_id", "channel", "time", pl.col("value").round(4)).sort("time")
        charted = usable.filter(is_charted)
        originals = usable.filter(~is_charted, pl.col("channel").is_in(charted["channel"].unique().implode()))
        pairs = nearest(
            charted, originals.rename({"place": "original"}), ["patient_id", "channel", "value"], _COPY_HOURS
        )
        copies = pairs.drop_nulls("original")["place"]
        self._left_out["Charted results that repeat the laboratory's, and so count once"] += len(copies)
        return candidates.filter(~pl.col("place").is_in(copies.implode()))


def _matches(column: pl.Series | None, pattern: str) -> pl.Series | bool:
    """Mark the cells that match a regular expression. A column that is absent matches nothing."""
    return False if column is None else column.cast(pl.String).str.strip_chars().str.contains(pattern).fill_null(False)


def _with_time_of_day(rows: pl.DataFrame) -> pl.DataFrame:
    """Join the column `time_of_day` onto each `time` that is only a date, and drop that column."""
    if "time_of_day" not in rows.columns:
        return rows
    if rows["time_of_day"].null_count() < len(rows):
        time, clock = pl.col("time").cast(pl.String), pl.col("time_of_day").cast(pl.String)
        day = time.str.extract(r"^(\d{4}-\d\d-\d\d)(?:[ T]00:00(?::00(?:\.0+)?)?)?$")
        rows = rows.with_columns(time=pl.coalesce(day + " " + clock.str.extract(r"^(\d\d?:\d\d(?::\d\d)?)"), time))
    return rows.drop("time_of_day")


def _with_equal_amounts_summed(rows: pl.DataFrame, table: Table) -> pl.DataFrame:
    """Add up equal amounts that a patient was given at one time, such as two bags of red cells.

    Equal amounts at one time count once further on. Here they are separate orders, unless a whole row repeats.
    """
    key = [name for name in ("patient_id", "time", "channel", "value", "unit") if name in rows.columns]
    equal = rows.filter(pl.col("channel").is_in(AMOUNT_CHANNELS)).filter(pl.struct(key).is_duplicated())
    if equal.is_empty():
        return rows
    all_cells = pl.DataFrame({str(i): column for i, column in enumerate(table.columns) if not column.dtype.is_nested()})
    equal = equal.with_columns(row=all_cells.filter(table.places.is_in(equal["place"].implode())).hash_rows())
    total = pl.col("value").cast(pl.Float64, strict=False) * pl.col("row").n_unique().over(key)
    summed = equal.with_columns(total=total.cast(rows["value"].dtype)).unique(key, keep="first")
    summed = summed.with_columns(value=pl.coalesce("total", "value")).drop("row", "total")
    return pl.concat([rows.join(equal, on="place", how="anti"), summed]).sort("place")
