"""Which channel a code stands for: LOINC and MDC (IEEE 11073) are built in, and a site adds its own."""

import re
from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache
from typing import Annotated, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from siglasso.clinical import loinc, mdc
from siglasso.clinical.channels import COUNTERPARTS

_Text = Annotated[str, Field(min_length=1, max_length=200)]


def _spellings_of(system: str, *names: str, oid: str) -> dict[str, str]:
    """A table from each way of naming a coding system, its OID included, to its usual name."""
    return dict.fromkeys((*names, oid, f"urn:oid:{oid}"), system)


_SYSTEMS = {
    **_spellings_of("LOINC", "ln", "loinc", "http://loinc.org", oid="2.16.840.1.113883.6.1"),
    # Canada's edition keeps LOINC's codes, and starts its own with XCA.
    **_spellings_of(
        "LOINC", "pclocd", "https://fhir.infoway-inforoute.ca/codesystem/pclocd", oid="2.16.840.1.113883.2.20.5.1"
    ),
    **_spellings_of("MDC", "mdc", "urn:iso:std:iso:11073:10101", oid="2.16.840.1.113883.6.24"),
}
_BUILT_IN = {
    (system, code): channel
    for system, table in (("LOINC", loinc.LOINC), ("MDC", mdc.MDC))
    for channel, codes in table.items()
    for code in codes.split()
}
USUAL_CODE_LENGTH = 300
"""The longest code whose meaning is cached, so that no sender can fill the memory."""
_LOOK_ALIKES = loinc.LOOK_ALIKES | {*mdc.LOOK_ALIKES, *mdc.LOOK_ALIKES.values()}
# A bare "oximetry" is a blood gas analyser's, on a sample.
_THROUGH_THE_SKIN = re.compile(r"(?<![a-z])sp(hb|hct)|non[- ]?invasive|puls(e[- ](co[- ]?)?|_)oxim", re.IGNORECASE)


class Coding(NamedTuple):
    """A code as a message gives it, with its coding system and the words that were sent beside it."""

    system: str
    """Empty if none was given."""
    code: str
    display: str = ""


class Meaning(NamedTuple):
    """The channel that a code or a name stands for, and the unit that it implies, if any."""

    channel: str
    unit: str | None = None
    """The unit to assume when a reading has none."""


class LocalCode(BaseModel):
    model_config = ConfigDict(extra="forbid")

    code: _Text = Field(description="A code in a message, or a table's column or channel name.")
    system: _Text | None = Field(None, description="Its coding system; by default any.")
    channel: _Text
    unit: _Text | None = Field(None, description="To assume when a reading of this code has none.")


class CodeMap(BaseModel):
    """A site's local codes and default units."""

    model_config = ConfigDict(
        extra="forbid",
        json_schema_extra={
            "examples": [{"codes": [{"code": "HGB", "channel": "haemoglobin"}], "default_units": {"temperature": "°C"}}]
        },
    )

    codes: list[LocalCode] = Field([], max_length=5000)
    default_units: dict[_Text, _Text] = Field({}, max_length=500, description="By channel, for readings with none.")

    @cached_property
    def _local(self) -> dict[tuple[str, str], Meaning]:
        """The site's meanings, by system and code in the spelling in which they are looked up."""
        return {
            (system_of(entry.system or ""), entry.code.casefold()): Meaning(entry.channel, entry.unit)
            for entry in self.codes
        }

    def local(self, code: str, system: str = "") -> Meaning | None:
        """What the site's own map says that a code means, in this system or in any; None if it says nothing.

        Letter case does not count, and an entry for this system wins over one for any.
        """
        return self._local.get((system_of(system), code.casefold())) or self._local.get(("", code.casefold()))

    def identify(self, codings: Iterable[Coding]) -> list[Meaning]:
        """One meaning per channel that the codings name: none if they are unknown, several if they conflict.

        The site's map wins over the built-in one. A display name never chooses a channel, since look-alikes share them,
        but it can contradict the code: as another MDC term, or as haemoglobin from a pulse oximeter. One code of a
        look-alike, such as HbA1c, cancels the built-in meanings of all the codings.
        """
        codings = tuple(codings)
        is_short = sum(len(text) for coding in codings for text in coding) <= USUAL_CODE_LENGTH
        return list(self._cached_meanings(codings) if is_short else self._meanings(codings))

    @cached_property
    def _cached_meanings(self) -> Callable[[tuple[Coding, ...]], list[Meaning]]:
        """`_meanings` behind a cache of this map's own, since a feed sends the same few codes all day."""
        return lru_cache(maxsize=1024)(self._meanings)

    def _meanings(self, codings: tuple[Coding, ...]) -> list[Meaning]:
        """Do the work of `identify`, with no cache."""
        meanings = [meaning for coding in codings if (meaning := self.local(coding.code, coding.system))]
        if not meanings and not any(coding.code.strip() in _LOOK_ALIKES for coding in codings):
            meanings = [meaning for coding in codings for meaning in _built_in(coding)]
        if any(meaning.channel in COUNTERPARTS for meaning in meanings) and any(
            _THROUGH_THE_SKIN.search(f"{coding.code} {coding.display}") for coding in codings
        ):
            meanings.append(Meaning("a non-invasive reading, such as SpHb"))
        # Of several meanings of one channel the last is kept, so those that imply a unit go last.
        meanings.sort(key=lambda meaning: meaning.unit or "")
        return list({meaning.channel: meaning for meaning in meanings}.values())


def system_of(name: str) -> str:
    """The usual name of a coding system: LOINC or MDC for any spelling of those, or else its name in lower case."""
    name = name.strip().casefold()
    return _SYSTEMS.get(name, name)


def _built_in(coding: Coding) -> list[Meaning]:
    """What a LOINC or MDC code means: nothing if it is not known, and a second meaning for an MDC name beside it.

    A coding with no system is taken as MDC if its display is an MDC name, and otherwise as LOINC.
    """
    code, name = coding.code.strip(), mdc.reference_name(coding.display)
    # With no system, only LOINC's check-digit form or an MDC name is distinctive enough to be trusted.
    system = system_of(coding.system) or ("MDC" if name else "LOINC")
    channel = _BUILT_IN.get((system, code))
    if system == "MDC" and not code.isdigit():
        channel = mdc.CHANNEL_BY_NAME.get(mdc.reference_name(code) or name)
    if channel is None:
        return []
    meanings = [Meaning(channel, loinc.IMPLIED_UNITS.get(code))]
    if system == "MDC" and name:
        # A name that is not built in stands for itself, so that it conflicts with the number too.
        meanings.append(Meaning(mdc.CHANNEL_BY_NAME.get(name, name)))
    return meanings
