"""Reads one table, or an archive of them, into readings. Start here to follow a table's way."""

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
from siglasso.formats.tables.known.recognising import is_confirmed, matching_tables, recognise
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
    """Read CSV, Excel and Parquet files as one set of readings. A file that was sent by itself has an empty name.

    Empty files and the likes of a README are ignored with a warning. Faults are gathered into one refusal.
    """
    context = Context(options, [file.name for file in files])
    vocabulary, faults = Vocabulary(options), Faults()
    tables: list[Table] = []
    texts: dict[int, bytes] = {}
    ignored = []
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
    return _UploadReader(context, vocabulary, faults).read(tables, texts)


def read_frame(cells: pl.DataFrame, options: ReaderOptions) -> Readings:
    """Read a data frame into readings, exactly as the same table in a Parquet file would be."""
    context = Context(options, [""])
    context.admit(*cells.shape)
    return _UploadReader(context, Vocabulary(options), Faults()).read([typed_table(cells, 0)], {})


class _UploadReader:
    """Turns all the tables of one request into readings, by a known layout if they are of one."""

    def __init__(self, context: Context, vocabulary: Vocabulary, faults: Faults) -> None:
        self._context, self._vocabulary, self._faults = context, vocabulary, faults

    def read(self, tables: list[Table], texts: dict[int, bytes]) -> Readings:
        """Recognise any known layout, choose the tables to read, and read them.

        `texts` are the delimited files by number, which are parsed only if they are needed.
        """
        context, chosen = self._context, self._context.options.choices.layout
        likely_headers = {index: likely_header(content) for index, content in texts.items()}
        layout = recognise({*likely_headers.values(), *(tuple(table.headers) for table in tables)}, chosen)
        if layout:
            layout_texts = {
                index: texts.pop(index)
                for index, headers in likely_headers.items()
                if matching_tables(layout.name, headers)
            }
            tables = [*tables, *self._parsed(layout_texts)]
            layout_tables = [table for table in tables if matching_tables(layout.name, tuple(table.headers))]
            if not chosen and not is_confirmed(layout, layout_tables, context.files):
                layout = None
        if layout is None:
            return self._readings_of(chain(tables, self._parsed(texts)), None)

        def is_read(headers: Sequence[str]) -> bool:
            meanings = [self._vocabulary.header(header) for header in headers]
            return bool(matching_tables(layout.name, tuple(headers))) or holds_readings(meanings)

        unused = {file for file in texts if not is_read(likely_headers[file])}
        unused |= {table.first_file for table in tables if not is_read(table.headers)}
        if unused:
            context.warn(
                notice(
                    "files_ignored",
                    "The layout {layout} reads nothing from these, which were ignored: {files}. "
                    "With {no_layout}, every table is read by its headers.",
                    layout=layout.name,
                    files=values.listed(_name_of(file, context) for file in sorted(unused)),
                    no_layout=values.option("layout", "none"),
                )
            )
        self._vocabulary.assume(layout.names, {header for table in layout_tables for header in table.headers})
        others = self._parsed({file: content for file, content in texts.items() if file not in unused})
        return self._readings_of(chain((table for table in tables if table.first_file not in unused), others), layout)

    def _parsed(self, texts: dict[int, bytes]) -> Iterator[Table]:
        """Parse delimited files into tables. What is wrong with a file is added to the faults."""
        delimited = DelimitedFiles(self._context, self._vocabulary)
        for index, content in texts.items():
            with self._faults.noted(), self._context.naming(index):
                delimited.add(index, content)
        with self._faults.noted():
            yield from delimited.tables()

    def _readings_of(self, tables: Iterable[Table], layout: KnownLayout | None) -> Readings:
        """Gather the tables' candidates, settle stays, ages and outcomes across them, and screen them."""
        context, options = self._context, self._context.options
        export = Export(layout, context, self._vocabulary) if layout and not layout.names else None
        candidates = _combined(self._candidates(tables, layout, export), context)
        warn_of_similar_ids(candidates["patient_id"], context)
        candidates = with_stays(export.finished(candidates) if export else candidates, context)
        candidates = with_times_for_all(candidates, context, layout.hidden_age if layout else None)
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
        if layout is None:
            return readings
        return replace(readings, layout=layout.name, unknown_codes=export.unknown_codes if export else [])

    def _candidates(
        self, tables: Iterable[Table], layout: KnownLayout | None, export: Export | None
    ) -> list[pl.DataFrame]:
        """Turn each table into frames of candidates, and then refuse the request if any table had a fault.

        The option `where` is applied first. It also refuses too many readings, and tables with no time or no wanted
        channel.
        """
        context, options = self._context, self._context.options
        row_filter = RowFilter(context)
        # An export has applied `column` already.
        unmapped = replace(options, choices=options.choices.model_copy(update={"column": []}))
        plain_vocabulary = Vocabulary(unmapped) if export else None
        frames: list[pl.DataFrame] = []
        renamed: dict[str, str] = {}
        headers: list[str] = []
        count, is_timed = 0, False
        for table in map(row_filter.applied, tables):
            with self._faults.noted(), context.naming(table.first_file):
                is_of_layout = bool(layout and matching_tables(layout.name, tuple(table.headers)))
                has_offsets = any("offset" in header.lower() for header in table.headers)
                context.time_unit = layout.time_unit if layout and (is_of_layout or has_offsets) else None
                if export and plain_vocabulary and is_of_layout:
                    export.note_admissions(table, plain_vocabulary)
                for part in export.rewritten(table) if export and is_of_layout else [table]:
                    reader = TableReader(
                        part, context, plain_vocabulary if plain_vocabulary and is_of_layout else self._vocabulary
                    )
                    is_timed |= reader.is_timed
                    headers = table.headers
                    table_frames = reader.candidates()
                    count += sum(map(len, table_frames))
                    require_within(count, options.max_rows, "readings")
                    frames += table_frames
                    renamed |= reader.renamed
        self._faults.refuse()
        row_filter.require_used()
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
        values.listed([values.header(name), values.unquoted_channel(channel)], " as ")
        for name, channel in sorted(renamed.items())[:MAX_RENAMED_LISTED]
    )
    return notice(
        "channel_assumed",
        "Common names were read: {names}. Use {option:column} to change that.",
        names=values.listed(pairs, most=None),
    )


def _combined(frames: list[pl.DataFrame], context: Context) -> pl.DataFrame:
    """Join frames of candidates in the order of files, rows and columns. Refuse a mix of hours and timestamps."""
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
