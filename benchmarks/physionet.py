"""The PhysioNet/CinC Challenge 2019 files, one per patient, as screened readings."""

import tarfile
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import polars as pl

from app.clinical.channels import describe_channel
from app.clinical.screening import screen

SERIES = {
    "HR": "heart_rate",
    "O2Sat": "spo2",
    "Temp": "temperature",
    "SBP": "systolic_bp",
    "MAP": "mean_bp",
    "DBP": "diastolic_bp",
    "Resp": "respiratory_rate",
    "Hgb": "haemoglobin",
}
CONSTANTS = {"Age": "age", "Gender": "sex"}


def read_physionet(sources: Sequence[Path], patients: Collection[str]) -> pl.DataFrame:
    """A long table of these patients, from folders or tar archives. Time is hours since admission to the unit."""
    tables: dict[bytes, list[bytes]] = {}
    for patient, content in dict(_files(sources, patients)).items():
        header, *rows = content.splitlines()
        tables.setdefault(header, []).extend(patient.encode() + b"|" + row for row in rows)
    if not tables:
        raise ValueError(f"No file of these patients, such as {min(patients)}.psv, is in the given sources.")
    names = {"ICULOS": "time", **SERIES, **CONSTANTS}
    wide = pl.concat(
        pl.read_csv(
            b"\n".join([b"patient_id|" + header, *rows]),
            separator="|",
            columns=["patient_id", *names],
            infer_schema=False,
        ).select("patient_id", *(pl.col(column).cast(pl.Float64).alias(name) for column, name in names.items()))
        for header, rows in tables.items()
    )
    long = wide.unpivot(index=["patient_id", "time"], variable_name="channel").filter(pl.col("value").is_not_nan())
    # The files repeat a constant in every row.
    first = pl.col("time") == pl.col("time").min().over("patient_id", "channel")
    return screened(long.filter(first | pl.col("channel").is_in(list(SERIES.values()))))


def screened(readings: pl.DataFrame) -> pl.DataFrame:
    """Without the readings that the service would leave out as implausible."""
    return pl.concat(
        own.filter(screen(name, describe_channel(name), own["value"].to_numpy(), None).usable)
        for (name,), own in readings.partition_by("channel", as_dict=True).items()
    )


def _files(sources: Sequence[Path], patients: Collection[str]) -> Iterator[tuple[str, bytes]]:
    for source in sources:
        if source.is_dir():
            yield from ((path.stem, path.read_bytes()) for path in source.rglob("*.psv") if path.stem in patients)
            continue
        with tarfile.open(source) as archive:
            for member in archive:
                path = Path(member.name)
                if path.suffix == ".psv" and path.stem in patients and (file := archive.extractfile(member)):
                    yield path.stem, file.read()
