"""The readings of one table, or of an archive of them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

import polars as pl

from siglasso.errors import InvalidInputError
from siglasso.formats.bytes.archives import Member, is_paperwork
from siglasso.formats.options import ReaderOptions
from siglasso.formats.readings import Readings
from siglasso.formats.screening.tables import screen_table
from siglasso.formats.tables.delimited import DelimitedFiles, likely_header
from siglasso.formats.tables.known.export import Export
from siglasso.formats.tables.known.recognising import is_confirmed, recognise, sources_of
from siglasso.formats.tables.known.schema import KnownLayout
from siglasso.formats.tables.layout import no_header
from siglasso.formats.tables.missing import warn_of_markers
from siglasso.formats.tables.parquet import is_parquet, read_parquet
from siglasso.formats.tables.patients import warn_of_similar_ids
from siglasso.formats.tables.people import with_outcomes_last, with_times_for_all
from siglasso.formats.tables.rows import RowFilter
from siglasso.formats.tables.stays import with_stays
from siglasso.formats.tables.table import Context, Faults, Table, require_within, typed_table
from siglasso.formats.tables.unpivot import TableReader
from siglasso.formats.tables.vocabulary import Vocabulary, holds_readings
from siglasso.formats.tables.workbook import is_workbook, read_workbook
from siglasso.formats.times import MIXED_KINDS_REMEDY
from siglasso.notices import Notice, notice, values
from siglasso.notices.values import Value
from siglasso.quoting import quoted, quoted_list

MAX_RENAMED_LISTED = 30


def read_tables(files: Sequence[Member], options: ReaderOptions) -> Readings:
    """A file that was sent by itself has no name."""
    context, vocabulary, faults = Context(options, [file.name for file in files]), Vocabulary(options), Faults()
    tables, texts, ignored = list[Table](), dict[int, bytes](), []
    for index, (name, content) in enumerate(files):
        with faults.noted(), context.naming(index):
            if is_paperwork(Member(name, content)):
                ignored.append(name)
            elif is_parquet(content):
                tables.append(read_parquet(content, index, context))
            elif is_workbook(content):
                tables += read_workbook(content, index, context, vocabulary)
            else:
                texts[index] = content
    if len(ignored) == len(files):
        raise InvalidInputError("The archive has no table. Pack CSV, Excel or Parquet files.")
    if ignored:
        context.warn(
            notice(
                "files_ignored",
                "These files are empty or not tables, and were ignored: {files}.",
                files=quoted_list(ignored),
            )
        )
    return _Tables(context, vocabulary, faults).read(tables, texts)


def read_frame(cells: pl.DataFrame, options: ReaderOptions) -> Readings:
    """Exactly as the same table in a Parquet file."""
    context = Context(options, [""])
    context.admit(*cells.shape)
    return _Tables(context, Vocabulary(options), Faults()).read([typed_table(cells, 0)], {})


class _Tables:
    def __init__(self, context: Context, vocabulary: Vocabulary, faults: Faults) -> None:
        self._context, self._vocabulary, self._faults = context, vocabulary, faults

    def read(self, tables: list[Table], texts: dict[int, bytes]) -> Readings:
        """`texts` are the delimited files, which are parsed only if they are needed."""
        context, chosen = self._context, self._context.options.choices.layout
        heads = {index: likely_header(content) for index, content in texts.items()}
        known = recognise({*heads.values(), *(tuple(table.headers) for table in tables)}, chosen)
        if known:
            own = {index: texts.pop(index) for index, headers in heads.items() if sources_of(known.name, headers)}
            tables = [*tables, *self._parsed(own)]
            own_tables = [table for table in tables if sources_of(known.name, tuple(table.headers))]
            known = known if chosen or is_confirmed(known, own_tables, context.files) else None
        if known is None:
            return self._readings_of(chain(tables, self._parsed(texts)), None)

        def is_read(headers: Sequence[str]) -> bool:
            terms = [self._vocabulary.header(header) for header in headers]
            return bool(sources_of(known.name, tuple(headers))) or holds_readings(terms)

        unused = {file for file in texts if not is_read(heads[file])}
        unused |= {table.first_file for table in tables if not is_read(table.headers)}
        if unused:
            context.warn(
                notice(
                    "files_ignored",
                    "The layout {layout} reads nothing from these, which were ignored: {files}. "
                    "With {no_layout}, every table is read by its headers.",
                    layout=known.name,
                    files=values.listed(_name_of(file, context) for file in sorted(unused)),
                    no_layout=values.option("layout", "none"),
                )
            )
        self._vocabulary.assume(known.names, {header for table in own_tables for header in table.headers})
        others = self._parsed({file: content for file, content in texts.items() if file not in unused})
        return self._readings_of(chain((table for table in tables if table.first_file not in unused), others), known)

    def _parsed(self, texts: dict[int, bytes]) -> Iterator[Table]:
        delimited = DelimitedFiles(self._context, self._vocabulary)
        for index, content in texts.items():
            with self._faults.noted(), self._context.naming(index):
                delimited.add(index, content)
        with self._faults.noted():
            yield from delimited.tables()

    def _readings_of(self, tables: Iterable[Table], known: KnownLayout | None) -> Readings:
        context, options = self._context, self._context.options
        export = Export(known, context, self._vocabulary) if known and not known.names else None
        candidates = _combined(self._candidates(tables, known, export), context)
        warn_of_similar_ids(candidates["patient_id"], context)
        candidates = with_stays(export.finished(candidates) if export else candidates, context)
        candidates = with_times_for_all(candidates, context, known.hidden_age if known else None)
        candidates = with_outcomes_last(candidates, context)
        warn_of_markers(candidates, context)
        sexes = set(candidates["value"].filter(candidates["channel"] == "sex").unique())
        if 2 in sexes and 0 not in sexes:
            context.warn(
                notice(
                    "sex_coding_suspect",
                    "Sex seems to be coded 1 and 2. Here 1 is male and 2 is left out: write M and F, or 1 and 0.",
                )
            )
        notices = [*context.notices, *self._vocabulary.notices]
        readings = screen_table(candidates, context.where_in_words, notices, options, context.reasons)
        readings = replace(readings, persons=context.persons)
        if known is None:
            return readings
        return replace(readings, layout=known.name, unknown_codes=export.unknown_codes if export else [])

    def _candidates(
        self, tables: Iterable[Table], known: KnownLayout | None, export: Export | None
    ) -> list[pl.DataFrame]:
        context, options, rows = self._context, self._context.options, RowFilter(self._context)
        # An export has applied `column` already.
        plain = export and Vocabulary(replace(options, choices=options.choices.model_copy(update={"column": []})))
        frames, count, renamed, headers, is_timed = [], 0, dict[str, str](), list[str](), False
        for table in map(rows.applied, tables):
            with self._faults.noted(), context.naming(table.first_file):
                is_known = bool(known and sources_of(known.name, tuple(table.headers)))
                has_offsets = any("offset" in header.lower() for header in table.headers)
                context.time_unit = known.time_unit if known and (is_known or has_offsets) else None
                if export and plain and is_known:
                    export.note_admissions(table, plain)
                for part in export.rewritten(table) if export and is_known else [table]:
                    reader = TableReader(part, context, plain if plain and is_known else self._vocabulary)
                    is_timed, headers = is_timed or reader.is_timed, table.headers
                    found = reader.candidates()
                    count += sum(map(len, found))
                    require_within(count, options.max_rows, "readings")
                    frames += found
                    renamed |= reader.renamed
        self._faults.refuse()
        rows.require_used()
        if not is_timed:
            raise no_header([headers], self._vocabulary, context)
        if not frames:
            raise InvalidInputError(
                notice(
                    "invalid_option",
                    "No column is of {channels}. Check {option:keep}.",
                    channels=values.channels(options.choices.keep),
                )
            )
        if renamed:
            context.warn(_names_assumed(renamed))
        return frames


def _name_of(file: int, context: Context) -> Value:
    """The name of a worksheet, or else of a file, for a notice."""
    sheet = context.sheets.get(file)
    return values.header(sheet) if sheet else values.text(quoted(context.files[file]))


def _names_assumed(renamed: dict[str, str]) -> Notice:
    """The warning that lists which channel each common name, such as "Hb", was read as."""
    pairs = (
        values.listed([values.header(name), values.channel(channel, channel)], " as ")
        for name, channel in sorted(renamed.items())[:MAX_RENAMED_LISTED]
    )
    return notice(
        "channel_assumed",
        "Common names were read: {names}. Use {option:column} to change that.",
        names=values.listed(pairs, most=None),
    )


def _combined(frames: list[pl.DataFrame], context: Context) -> pl.DataFrame:
    """In the order of files, rows and columns."""
    if len(frames) == 1 and frames[0]["place"].is_sorted():
        return frames[0]
    timed = [frame for frame in frames if frame["time"].null_count() < len(frame)] or frames[:1]
    kind = timed[0]["time"].dtype
    if (other := next((frame for frame in timed if frame["time"].dtype != kind), None)) is not None:
        raise InvalidInputError(
            notice(
                "mixed_time_kinds",
                "Of {first} and {second}, one has hours and the other a timestamp. {advice}",
                first=context.where(timed[0]["place"][0]),
                second=context.where(other["place"][0]),
                advice=MIXED_KINDS_REMEDY,
            )
        )
    combined = pl.concat((frame.cast({"time": kind}) for frame in frames), how="diagonal")
    if "status" in combined.columns:
        combined = combined.with_columns(pl.col("status").fill_null("final"))
    return combined.sort("place", maintain_order=True)
