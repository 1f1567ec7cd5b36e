"""Write a long table from the PhysioNet/CinC Challenge 2019 files, which are one per patient."""

import argparse
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import polars as pl

from siglasso.clinical.channels import LABORATORY_CHANNELS, describe_channel
from siglasso.clinical.screening import screen
from siglasso.errors import RefusalError
from siglasso.formats.bytes.archives import Member, decompress, unpack
from siglasso.formats.options import Choices, ReaderOptions
from siglasso.formats.tables.reader import read_tables

VITALS = ["heart_rate", "spo2", "temperature", "systolic_bp", "mean_bp", "diastolic_bp", "respiratory_rate"]
CHANNELS = [*VITALS, "age", "sex", *LABORATORY_CHANNELS]
OPTIONS = ReaderOptions(Choices(column=["ICULOS=time"]))


def read_physionet(sources: Sequence[Path], patients: Collection[str]) -> pl.DataFrame:
    """A long table of these patients, from folders or archives. Time is hours since admission to the unit."""
    files = {path.name: content for path, content in _files(sources) if path.suffix == ".psv" and path.stem in patients}
    if not files:
        raise ValueError(f"No file of these patients, such as {min(patients)}.psv, is in the given sources.")
    readings = read_tables([Member(*file) for file in sorted(files.items())], OPTIONS)
    return readings.frame.filter(pl.col("channel").is_in(CHANNELS))


def screened(readings: pl.DataFrame) -> pl.DataFrame:
    """Without the readings that the service would leave out as implausible."""
    return pl.concat(
        own.filter(screen(name, describe_channel(name), own["value"].to_numpy(), None).usable)
        for (name,), own in readings.partition_by("channel", as_dict=True).items()
    )


def _files(sources: Sequence[Path]) -> Iterator[tuple[Path, bytes]]:
    limit = OPTIONS.max_unpacked_bytes
    for source in sources:
        if source.is_dir():
            yield from ((path, path.read_bytes()) for path in source.rglob("*.psv"))
        else:
            yield from (
                (Path(name), content) for name, content in unpack(decompress(source.read_bytes(), limit), limit)
            )


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sources", nargs="+", type=Path, help="folders or tar archives of .psv files")
    parser.add_argument("--first", type=int, required=True, help="the first patient's number, such as 1 for p000001")
    parser.add_argument("--last", type=int, required=True, help="the last patient's number")
    parser.add_argument("--output", type=Path, required=True, metavar="PARQUET")
    options = parser.parse_args(arguments)
    if not 0 < options.first <= options.last <= 999_999:
        parser.error("--first and --last must be in order, and from 1 to 999999.")
    patients = {f"p{number:06}" for number in range(options.first, options.last + 1)}
    try:
        table = read_physionet(options.sources, patients)
        if missing := patients - set(table["patient_id"].unique()):
            parser.error(f"The sources lack {len(missing):,} of these patients, such as {min(missing)}.")
        options.output.parent.mkdir(parents=True, exist_ok=True)
        table.write_parquet(options.output)
    except (ValueError, OSError, RefusalError) as error:
        parser.error(str(error))
    print(f"Wrote {options.output}: {len(table):,} readings of {len(patients):,} patients")


if __name__ == "__main__":
    main()
