"""What messages say of who a patient is and where, besides readings."""

from dataclasses import dataclass, field
from datetime import date
from typing import Literal, NamedTuple

from siglasso.formats.identifiers import Identifier

MAX_NAME_LENGTH = 200
DAYS_PER_YEAR = 365.25
_BED = "\x1f"

MovementKind = Literal[
    "admit",
    "transfer",
    "update",
    "leave",
    "discharge",
    "cancel_admit",
    "cancel_transfer",
    "cancel_discharge",
    "going_on",
    "seen",
]
"""`going_on` is a new version of a visit, which has ended only if it says so. `seen` says that a result named one."""


class Place(NamedTuple):
    """Where a patient is: a ward, room and bed of a facility, or a FHIR Location. What is not known is empty."""

    ward: str = ""
    room: str = ""
    bed: str = ""
    facility: str = ""
    location: str = ""
    """The id of its FHIR Location."""

    @property
    def key(self) -> str:
        """A text that is the same for every spelling of this bed; empty if no bed or room is named.

        It is the FHIR Location if there is one, or else the ward, room and bed in lower case, without the facility.
        """
        if self.location:
            return f"Location/{self.location}"
        return _BED.join(self[:3]).casefold() if self.room or self.bed else ""

    @property
    def as_patient(self) -> str:
        """The stand-in for a patient's id on a reading that names only this bed."""
        return name_of_bed(self.key, self.facility.casefold())


def name_of_bed(key: str, facility: str) -> str:
    """The stand-in for the id of whoever is in a bed, made from its `Place.key` and its facility."""
    return f"{_BED}{key}{_BED}{facility}"


def bed_of(name: str) -> tuple[str, str] | None:
    """The key and the facility of the bed that an id from `name_of_bed` stands for; None for a real patient's id."""
    key, _, facility = name[1:].rpartition(_BED)
    return (key, facility) if name.startswith(_BED) and key else None


@dataclass
class Person:
    """What a file says of who one patient is: their identifiers, birth date, sex and name."""

    names: list[Identifier]
    """The identifier that the message goes by, once for each spelling of its system, the surest first."""
    others: list[Identifier] = field(default_factory=list)
    """Their further identifiers that are worth keeping."""
    birth_date: date | None = None
    sex: float | None = None
    name: str | None = None
    stated: int = 0
    """When the birth date, sex and name were stated, in microseconds since 1970; 0 if that is not known."""
    is_described: bool = False
    """Whether a message was about who they are, and did not just name them."""
    id_apart: str = ""
    """The id that they have in a file where their number is also someone else's."""


class Movement(NamedTuple):
    """One event in a patient's visit, such as an admission, a transfer or the cancellation of one.

    Times are in microseconds since 1970, and None stands for the time of arrival.
    """

    patient_id: str
    kind: MovementKind
    time: float | None
    issued: int | None
    visit: str = ""
    patient_class: str = ""
    """As in HL7 table 0004, such as I for an inpatient and O for an outpatient."""
    place: Place = Place()


class Merge(NamedTuple):
    """A message's word that two ids are one patient, who goes by `survivor` from now on."""

    retired: str
    survivor: str


def age_on(birth_date: date, day: date) -> float:
    """The age in years, to two decimals, on this day."""
    return round((day - birth_date).days / DAYS_PER_YEAR, 2)


def printable(text: str) -> str:
    """The text cut to the longest length of a name, and without unprintable characters, so fit to store and to show."""
    text = text[:MAX_NAME_LENGTH]
    return text if text.isprintable() else "".join(filter(str.isprintable, text))


def can_be_stored(name: str) -> bool:
    """Whether a name is short enough for the database, and has no NUL."""
    return len(name) <= MAX_NAME_LENGTH and "\0" not in name


def is_usable_id(text: str) -> bool:
    """Whether a text can serve as an id just as it is: not empty, not too long, and all printable."""
    return bool(text) and text == printable(text)
