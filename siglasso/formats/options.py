"""What a request or a site may say about how to read a file."""

import codecs
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cached_property
from typing import Annotated, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, BaseModel, BeforeValidator, Field, TypeAdapter, WithJsonSchema

from siglasso.clinical.channels import PRESSURE_CHANNELS, Channel
from siglasso.clinical.codes import CodeMap
from siglasso.clinical.names import BLOOD_PRESSURE, meaning_of
from siglasso.clinical.own_channels import left_as_they_are
from siglasso.errors import InvalidInputError
from siglasso.notices import Notice, notice, remedy
from siglasso.quoting import quoted


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"{quoted(name)} is not a time zone. Give an IANA name, such as Europe/London") from None
    return name


def _known_encoding(name: str) -> str:
    try:
        b"a".decode(name, errors="ignore")
    except (LookupError, ValueError):
        raise ValueError(f"{quoted(name)} is not a text encoding. Give one such as utf-8 or cp1252") from None
    return codecs.lookup(name).name


Short = Annotated[str, Field(min_length=1, max_length=200)]
ZoneName = Annotated[Short, AfterValidator(_known_zone)]
Several = Annotated[
    list[Short],
    BeforeValidator(lambda given: [given] if isinstance(given, str) else given or []),
    Field(max_length=500),
]
LayoutName = Literal["mimic-iii", "mimic-iv", "eicu", "omop", "meds", "physionet-2012", "physionet-2019"]


class Choices(BaseModel):
    """The reading options. Each settles something that a file can leave open."""

    timezone: ZoneName | None = Field(None, description="The zone of times that have none; by default the site's.")
    repeated_hour: Literal["first", "second"] | None = Field(None, description="Which, when clocks went back.")
    zone_from: Literal["message", "timezone"] | None = Field(
        None, description="HL7 v2: whether a time with no zone takes MSH-7's offset, as by default, or `timezone`."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(None, description="How to read a date such as 03/04/2026.")
    encoding: Annotated[Short, AfterValidator(_known_encoding)] | None = Field(None, description="Such as cp1252.")
    decimal: Literal["point", "comma"] | None = Field(None, description="The decimal mark of a table.")
    time_unit: Literal["hours", "minutes", "seconds", "days", "excel", "unix"] | None = Field(
        None, description="What a table's times count, if they are plain numbers; by default hours."
    )
    layout: LayoutName | Literal["none"] | None = Field(None, description="By default it is told from the headers.")
    sheet: Annotated[Several, WithJsonSchema(TypeAdapter(Short | list[Short] | None).json_schema())] = Field(
        [], description="The worksheets to read; by default all that hold a table."
    )
    column: list[Short] = Field(
        [], max_length=500, description="`HEADER=MEANING`: patient_id, time, channel, value, unit, a channel or ignore."
    )
    keep: Several = Field([], description="The only channels to read.")
    where: Several = Field([], description="`HEADER=VALUE` or `HEADER!=VALUE`: the only rows of a table to read.")
    missing: Several = Field([], description="`VALUE` or `CHANNEL=VALUE`: what a table writes for no reading.")
    at_end: Several = Field([], description="Channels with one value a patient, which is put at their last reading.")
    patient_id: Short | None = Field(None, description="The patient, for a table with no column for one.")
    patient_id_type: Short | None = Field(None, description="HL7 v2: the type of PID-3 identifier to use, such as MR.")
    patient_id_authority: Short | None = Field(None, description="HL7 v2: its assigning authority.")


def reading_options_in(notices: Iterable[Notice]) -> list[str]:
    """The reading options that these refusals or warnings offer as a remedy."""
    named = {value["name"] for told in notices for value in told.values_of_type("option")}
    return sorted(named & Choices.model_fields.keys())


_TAKEN_AS_UTC = notice(
    "zone_assumed", "Times with no zone were taken as UTC. {remedy}", remedy=remedy("timezone", "if they are not")
)


@dataclass(frozen=True)
class ReaderOptions:
    choices: Choices = field(default_factory=Choices)
    codes: CodeMap = field(default_factory=CodeMap)
    max_rows: int = 50_000_000
    max_unpacked_bytes: int = 2**30
    as_they_are: Mapping[str, str] = field(default_factory=dict)
    is_live: bool = False
    """Whether it is read for a store of patients, which knows who is in each bed and keeps birth dates."""

    def for_model(self, channels: Mapping[str, Channel]) -> "ReaderOptions":
        return replace(self, as_they_are=left_as_they_are(channels))

    @cached_property
    def kept(self) -> frozenset[str]:
        return frozenset(channel for name in self.choices.keep for channel in self.channels_named(name))

    def channels_named(self, written: str) -> set[str]:
        """Under each name that they may have. Several may be written with commas between."""
        given = {name.strip() for name in (written, *written.split(","))}
        names = given | {meaning_of(name, self.codes).channel for name in given}
        return names | (set(PRESSURE_CHANNELS) if BLOOD_PRESSURE in names else set())

    def keeps(self, channel: str) -> bool:
        """A blood pressure is kept until it has been taken apart."""
        return not self.choices.keep or channel in self.kept or channel == BLOOD_PRESSURE

    @property
    def zone_warning(self) -> Notice:
        """The warning for an answer in which some time had no zone."""
        if self.choices.timezone:
            return notice("zone_assumed", "Times with no zone were taken as {zone}.", zone=self.choices.timezone)
        return _TAKEN_AS_UTC

    def instant(self, local: datetime, where: str) -> datetime:
        """A time with no zone, in UTC. One that the clocks repeated or skipped is refused, not guessed."""
        zone = ZoneInfo(self.choices.timezone or "UTC")
        try:
            first, second = (local.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1))
        except OverflowError:
            raise InvalidInputError(f"In {where}, the time {local} is out of range. Correct it.") from None
        if first > second:
            raise InvalidInputError(
                notice(
                    "nonexistent_time",
                    "In {where}, {time} never happened in {zone}, as the clocks went forward. "
                    "Check {option:timezone}, or give the time an offset.",
                    where=where,
                    time=str(local),
                    zone=zone.key,
                )
            )
        if first < second and not self.choices.repeated_hour:
            raise InvalidInputError(
                notice(
                    "repeated_hour",
                    "In {where}, {time} happened twice in {zone}, as the clocks went back. {remedy}",
                    where=where,
                    time=str(local),
                    zone=zone.key,
                    remedy=remedy("repeated_hour", "to first or second, or give the time an offset"),
                )
            )
        return second if self.choices.repeated_hour == "second" else first
