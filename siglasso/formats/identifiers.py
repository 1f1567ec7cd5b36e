"""An identifier, such as a patient's record number, and the ways in which one is written as a single string.

| form | example | where |
| --- | --- | --- |
| token | `urn:oid:1.2.3|123` | FHIR's search syntax, the names on a kept message, and some patients' ids |
| id apart | `123^^^NORTH^MR` | the id of a patient whose number is also someone else's |

Both are stored, so neither may change. Neither has escapes, so each parser says which part may hold a separator.
"""

import re
from collections.abc import Callable, Collection
from typing import Literal, NamedTuple

_SERVER = "server:"
"""The start of the system of a FHIR Patient's own id, when its server's address is known."""
RECORD_NUMBERS = ("MR", "MRN")
"""The two spellings of the type of a medical record number."""

_NOT_KEPT = frozenset({"SS", "DL", "PPN", "AN", "VN"})
"""Social security, driving licence and passport numbers are not needed, and an account or a visit is not a person."""
_OID_PREFIX = "urn:oid:"
_OID = re.compile(r"[0-2](\.\d+)+")
_URI = re.compile(r"[a-z][a-z0-9+.-]*:[^\s|]+")
_URI_TOKEN = re.compile(rf"({_URI.pattern})\|(\S.*)")
_ID_APART = re.compile(r"(.+)\^\^\^([^^]*)\^([^^]*)")


class Identifier(NamedTuple):
    """A number or other id, with the system that assigned it and its type. `str` gives its token."""

    system: str
    """Who assigned it: a URI, an HL7 authority's name, or a FHIR server. Empty if that is not said."""
    value: str
    type: str = ""
    """As in HL7 table 0203, such as MR. Empty if that is not said."""

    def __str__(self) -> str:
        """The token `system|value`, or the value alone if there is no system. It leaves out the type."""
        return f"{self.system}|{self.value}" if self.system else self.value

    @staticmethod
    def parse(token: str) -> "Identifier":
        """Read `system|value` as FHIR does, so that the value may hold a bar. Any other text is all value."""
        system, _, value = token.partition("|")
        return Identifier(system, value) if value else Identifier("", token)

    @staticmethod
    def parse_from_right(token: str) -> "Identifier":
        """Read `system|value` at its last bar, so that the system may hold one. Text with no bar is all value."""
        system, _, value = token.rpartition("|")
        return Identifier(system, value)

    @staticmethod
    def parse_uri_token(token: str) -> "Identifier | None":
        """Read `system|value` only if the system is a URI, as it must be in a FHIR resource."""
        match = _URI_TOKEN.fullmatch(token)
        return Identifier(match[1], match[2]) if match else None

    @staticmethod
    def in_patient_id(patient_id: str) -> "Identifier":
        """The identifier in a patient's id of the form `123^^^NORTH^MR` or `URI|value`. Any other id is all value."""
        if match := _ID_APART.fullmatch(patient_id):
            return Identifier(match[2], match[1], match[3])
        return Identifier.parse_uri_token(patient_id) or Identifier("", patient_id)

    @staticmethod
    def number_in(patient_id: str) -> str:
        """The number that an id apart starts with, such as 123 in `123^^^NORTH^MR`. Any other id is given whole."""
        return patient_id.partition("^^^")[0]

    @staticmethod
    def token_ending(value: str) -> str:
        """How this value's token ends under any system, for a search of stored tokens."""
        return f"|{value}"

    def id_apart(self, authority: str | None = None) -> str:
        """The id `value^^^authority^type`, which keeps a patient apart from another who has the same number.

        `authority` is a spelling to use in place of its own.
        """
        return f"{self.value}^^^{self.authority if authority is None else authority}^{self.type}"

    def as_hl7(self, escape: Callable[[str], str]) -> str:
        """This identifier as one repetition of PID-3, with each of its parts passed through `escape`."""
        if self.system.startswith(_OID_PREFIX):
            authority = f"&{escape(self.system.removeprefix(_OID_PREFIX))}&ISO"
        elif self.has_uri:
            authority = f"&{escape(self.system)}&URI"
        else:
            authority = escape(self.system)
        return f"{escape(self.value)}^^^{authority}^{escape(self.type)}".rstrip("^")

    @property
    def authority(self) -> str:
        """The system as a person is shown it: a FHIR server goes by its address alone."""
        return self.system.removeprefix(_SERVER)

    @property
    def is_server_id(self) -> bool:
        """Whether it is a FHIR Patient's own id on a known server, which means nothing to any other system."""
        return self.system.startswith(_SERVER)

    @property
    def has_uri(self) -> bool:
        """Whether its system is a URI, and not the name of an HL7 assigning authority."""
        return _URI.fullmatch(self.system) is not None

    @property
    def is_worth_keeping(self) -> bool:
        """Whether to store it beside a patient's main one: it has a system, names a person, and is not sensitive."""
        return bool(self.system) and self.type not in _NOT_KEPT and not self.system.endswith("us-ssn")

    def is_same_as(self, held: "Identifier", *, is_main: bool) -> bool:
        """Whether this is the identifier `held` that is on record. `is_main` says that its patient goes by that one.

        The system and value must be equal, and so must the type, since one authority may give out several series. A
        missing type matches a record number, or any type if `is_main`.
        """
        if (self.system, self.value) != (held.system, held.value):
            return False
        series = {series_of(self.type), series_of(held.type)}
        return len(series) == 1 or ("" in series and (is_main or "MR" in series))


def series_of(identifier_type: str) -> str:
    """The series of numbers that a type stands for: the type itself, but MR for both spellings of a record number."""
    return "MR" if identifier_type in RECORD_NUMBERS else identifier_type


def usual_spelling(system: str) -> str:
    """The one spelling under which a system is stored: a URI (it has a colon) as it is, and a name in upper case."""
    return system if ":" in system else system.upper()


def system_of_authority(authority: str) -> str:
    """The system for an HL7 assigning authority's name or universal id. An OID becomes a URI, as FHIR has it.

    A name is put in upper case.
    """
    return _OID_PREFIX + authority if _OID.fullmatch(authority) else usual_spelling(authority)


def system_of_server(address: str) -> str:
    """The system of the ids that the FHIR server at this base address gives out; empty if no address is known."""
    return _SERVER + address if address else ""


def kind_of_system(system: str) -> Literal["server", "authority", ""]:
    """Whether a system is a FHIR server, an assigning authority, or not stated.

    A FHIR server's ids and an authority's numbers are often the same, so only two of one kind can clash.
    """
    if not system:
        return ""
    return "server" if system.startswith(_SERVER) else "authority"


def are_of_two_sites(systems: Collection[str], others: Collection[str]) -> bool:
    """Whether two patients, who go by identifiers of these systems, are known to be of different hospitals.

    They are if they share no system, although both have a FHIR server's or both an assigning authority's.
    """
    shared_kinds = set(map(kind_of_system, systems)) & set(map(kind_of_system, others))
    return bool(shared_kinds - {""}) and not {*systems} & {*others}
