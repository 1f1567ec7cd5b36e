"""Tells what a header or a channel's name means: by the request's `column`, then the site's codes, then common use."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from siglasso.clinical.channels import KNOWN_CHANNELS
from siglasso.clinical.codes import Coding
from siglasso.clinical.names import BLOOD_PRESSURE, common_meaning, name_key, split_brackets
from siglasso.errors import InvalidInputError
from siglasso.formats.options import ReaderOptions
from siglasso.formats.tables.known.recognising import is_known_table
from siglasso.notices import Notice, notice, values
from siglasso.quoting import quoted

MAX_HEADER_LENGTH = 200
# How sure a meaning is. Of two columns with one role, the surer is read.
UNKNOWN, VAGUE, COMMON, EXACT, CHOSEN = range(5)

_EVENTS = "chart charted collection collected sample specimen draw drawn obs observation recorded measurement event"
_ROLES = {
    "patient_id": "patient mrn pid patid ptid subject subjectid recordid patientnumber patientno patientmrn "
    "medicalrecordnumber hospitalnumber hospitalno nhsnumber nhsno",
    "time": "datetime date/time date&time dateandtime timestamp hours hour minutes seconds elapsed elapsedtime "
    "timeofday collected drawn effectivedatetime "
    + " ".join(event + word for event in _EVENTS.split() for word in ("time", "datetime", "at")),
    "date": " ".join(f"{event}date" for event in _EVENTS.split()),
    "channel": "parameter variable test testname analyte observation measurement measure item signal vital",
    "value": "result resultvalue valuenum numericvalue reading",
    "unit": "units uom valueuom resultunit resultunits unitofmeasure",
    "status": "resultstatus observationstatus obsstatus",
    "comparator": "operator",
    "stay": "stayid icustayid hadmid admissionid encounterid visitid visitoccurrenceid episodeid patientunitstayid "
    "admission caseid encounter visitnumber encounternumber admissionnumber csn",
    "person_id": "",
    "error": "iserror inerror errorflag enteredinerror invalid isinvalid void voided isvoid isvoided cancelled "
    "canceled iscancelled deleted isdeleted artifact artefact isartifact isartefact",
    "valid": "isvalid",
    "birth_date": "dob dateofbirth birthdatetime born",
    "birth_year": "yob yearofbirth",
    "age_year": "",
}
_VAGUE = {"id": "patient_id", "t": "time", "days": "time", "day": "date", "code": "channel", "label": "channel"}
_ROLE_BY_NAME = (
    {name: (role, VAGUE) for name, role in _VAGUE.items()}
    | {name: (role, COMMON) for role, names in _ROLES.items() for name in names.split()}
    | {name_key(role): (role, EXACT) for role in _ROLES}
)
_BOOKKEEPING = re.compile(r"(?i).*[\s_.-]id|(?:row|item|cg)id|row[\s_]?(?:n|no|num|number)?|index|unnamed.*|redcap_.*|")
_TIMED_HEADER_SCORE = 10_000
"""Puts the header of any table of readings above that of any table of patients."""
_OF_A_PERSON = ("age", "sex", "weight")
_TIME_WITH_UNIT = re.compile(r"(?:time|elapsed)(h|hrs?|hours|mins?|minutes|s|secs?|seconds|days|utc)")


class HeaderMeaning(NamedTuple):
    """What a header or a channel's name means: a role such as the time, or readings of a channel."""

    role: str
    """One of `_ROLES`, "ignore", "bookkeeping" for such as a row's number, or "reading" for a channel."""
    rank: int
    """How sure it is, from `UNKNOWN` up to `CHOSEN`, which means that `column` or a layout says so."""
    channel: str = ""
    unit: str | None = None
    """The unit that the name itself states."""
    default_unit: str | None = None
    """The unit that the site's codes give, for a reading that states none."""


class Vocabulary:
    """Looks up the meanings of headers and channels' names for one request. It refuses a malformed `column`."""

    def __init__(self, options: ReaderOptions) -> None:
        self._codes, self._as_they_are = options.codes, options.as_they_are
        self._chosen: dict[str, str] = {}
        self.plain_headers: set[str] = set()
        """The headers that name a role, but whose columns hold something else."""
        self._unused: dict[str, str] = {}
        for mapping in options.choices.column:
            name, _, meaning = (part.strip() for part in mapping.rpartition("="))
            if not name or not meaning or self._chosen.setdefault(name_key(name), meaning) != meaning:
                raise InvalidInputError(
                    notice(
                        "invalid_option",
                        "{option:column} is {mapping}. Write HEADER=MEANING, such as MRN=patient_id, once per header.",
                        mapping=quoted(mapping),
                    )
                )
            self._unused[name_key(name)] = name
        # So that it is read from a table of patients too.
        self._chosen = {name_key(name): name for name in options.choices.at_end} | self._chosen

    def assume(self, meanings: Mapping[str, str], headers: Iterable[str]) -> None:
        """Add a known layout's meanings of names.

        The request's `column` overrules them, and a time column among `headers` overrules the layout's.
        """
        if has_time([self.header(header) for header in headers] if meanings else []):
            meanings = {name: meaning for name, meaning in meanings.items() if meaning != "time"}
        self._chosen = {name_key(name): meaning for name, meaning in meanings.items()} | self._chosen

    @property
    def notices(self) -> list[Notice]:
        """A warning of any names in the option `column` that have not been looked up, and so are not in the file."""
        if not self._unused:
            return []
        unused = values.headers(self._unused.values())
        return [
            notice("option_unused", "{option:column} names {columns}, which the file does not have.", columns=unused)
        ]

    def header(self, name: str) -> HeaderMeaning:
        """Find what a column's header means: a role such as patient_id, or else a channel.

        The option `column` or a known layout wins, then the usual names of roles, and then whatever `channel` finds. An
        unknown header such as "row_id" is "bookkeeping".
        """
        name = name.strip()
        if len(name) > MAX_HEADER_LENGTH:
            return HeaderMeaning("reading", UNKNOWN, name)
        if chosen := self._as_chosen(name):
            return chosen
        base, unit = split_brackets(name)
        key = name_key(base)
        if match := _TIME_WITH_UNIT.fullmatch(key):
            return HeaderMeaning("time", COMMON, unit=match[1])
        if key in _ROLE_BY_NAME and name not in self.plain_headers:
            role, rank = _ROLE_BY_NAME[key]
            return HeaderMeaning(
                role, rank, unit=unit or (key if key in ("hours", "minutes", "seconds", "days") else None)
            )
        meaning = self.channel(name)
        is_bookkeeping = meaning.rank == UNKNOWN and _BOOKKEEPING.fullmatch(name)
        return HeaderMeaning("bookkeeping", UNKNOWN) if is_bookkeeping else meaning

    def channel(self, name: str) -> HeaderMeaning:
        """Find the channel and unit that a name stands for. An unknown name is a channel of that name.

        The option `column` or a known layout wins, and may give a role instead. Then come the site's codes, a model's
        own channels, LOINC codes and common names, in that order.
        """
        if len(name) > MAX_HEADER_LENGTH:
            return HeaderMeaning("reading", UNKNOWN, name)
        if chosen := self._as_chosen(name):
            return chosen
        if name in self._as_they_are and not self._codes.local(name):
            return HeaderMeaning("reading", EXACT, self._as_they_are[name])
        for text, unit in ((name, None), split_brackets(name)):
            if coded := self._codes.identify([Coding("", text)]):
                return HeaderMeaning("reading", EXACT, coded[0].channel, unit, coded[0].unit)
            if common := common_meaning(text):
                return HeaderMeaning("reading", COMMON, common.channel, unit or common.unit)
        return HeaderMeaning("reading", UNKNOWN, name)

    def header_score(self, row: Sequence[str]) -> int:
        """Score how much a row looks like a header; 0 if it is one neither of readings nor of patients.

        It counts the cells that are recognised, and any header of readings scores above any header of patients.
        """
        meanings = [self.header(cell) for cell in row if cell.strip()]
        recognised = sum(meaning.rank > UNKNOWN for meaning in meanings)
        if len(meanings) > 1 and (has_time(meanings) or is_known_table(tuple(row))):
            return _TIMED_HEADER_SCORE + recognised
        return recognised if describes_patients(meanings) else 0

    def _as_chosen(self, name: str) -> HeaderMeaning | None:
        """Give the meaning that `column` or a layout has chosen for a name, if any, and mark that entry as used."""
        base, unit = split_brackets(name)
        key = next((key for key in (name_key(name), name_key(base)) if key in self._chosen), None)
        if key is None:
            return None
        self._unused.pop(key, None)
        chosen, chosen_unit = split_brackets(self._chosen[key])
        if chosen.casefold() in (*_ROLES, "ignore"):
            return HeaderMeaning(chosen.casefold(), CHOSEN, unit=chosen_unit or unit)
        target, usual = common_meaning(chosen), common_meaning(base)
        channel = target.channel if target else chosen
        return HeaderMeaning("reading", CHOSEN, channel, chosen_unit or unit or (usual.unit if usual else None))


def has_time(meanings: Sequence[HeaderMeaning]) -> bool:
    """Whether any of the headers is of a time or a date."""
    return any(meaning.role in ("time", "date") for meaning in meanings)


def is_of_a_person(meaning: HeaderMeaning) -> bool:
    """Whether a column's values need no time: an age, a sex, a weight, or a channel that `column` has made up."""
    is_users_channel = meaning.rank == CHOSEN and meaning.channel not in (*KNOWN_CHANNELS, BLOOD_PRESSURE)
    return meaning.role == "reading" and (meaning.channel in _OF_A_PERSON or is_users_channel)


def describes_patients(meanings: Sequence[HeaderMeaning]) -> bool:
    """Whether a table with no time is one of patients, and not one of readings whose time was not recognised.

    It needs a patient's column and a fact such as an age or a birth date, and no time, value or other known channel.
    """
    roles = {meaning.role for meaning in meanings}
    has_readings = any(
        meaning.role == "reading" and meaning.rank > UNKNOWN and not is_of_a_person(meaning) for meaning in meanings
    )
    has_facts = bool(roles & {"birth_date", "birth_year"}) or any(map(is_of_a_person, meanings))
    return "patient_id" in roles and has_facts and not has_readings and not has_time(meanings) and "value" not in roles


def holds_readings(meanings: Sequence[HeaderMeaning]) -> bool:
    """Whether headers alone show a table of readings: a time, with channel and value columns or a known channel's.

    A column that needs no time, such as an age or a weight, is not enough.
    """
    roles = {meaning.role for meaning in meanings}
    has_channel = any(
        meaning.role == "reading" and meaning.rank > UNKNOWN and not is_of_a_person(meaning) for meaning in meanings
    )
    return has_time(meanings) and (has_channel or {"channel", "value"} <= roles)
