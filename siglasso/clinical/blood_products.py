"""Which codes stand for red cells, and one name for a bag however a message writes its number.

These codes count only in a record of what was given. In a result they may as well describe an order or a crossmatch,
so `CodeMap` does not know them.

Table 0426 and the systems' names were checked against HL7 Terminology 7.0.1. E0398 and E4377 are in FHIR R5's list. The
other ISBT 128 codes were matched in one public code base, not in ICCBBA's licensed database, and the SNOMED CT and ATC
codes in public FHIR guides.
"""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from siglasso.clinical.codes import CodeMap, Coding, Meaning
from siglasso.notices import notice

RED_CELLS = Meaning("red_cells")
OTHER_PRODUCT = Meaning("another blood product")
NO_PARTIAL_VOLUME = notice(
    "skipped_other", "the transfusion was stopped part of the way, and the volume given is not stated"
)

_SYSTEMS = {
    **dict.fromkeys(("ibt", "ibt0001", "isbt", "isbt128", "isbt 128"), "ISBT"),
    **dict.fromkeys(("2.16.840.1.113883.6.18.2.6", "https://www.isbt128.org/uri/productdescriptioncode"), "ISBT"),
    "http://hl7.org/fhir/biologicallyderived-productcodes": "ISBT",
    **dict.fromkeys(("sct", "2.16.840.1.113883.6.96", "http://snomed.info/sct"), "SNOMED"),
    **dict.fromkeys(("hl70426", "http://terminology.hl7.org/codesystem/v2-0426"), "HL7"),
    **dict.fromkeys(("wc", "http://www.whocc.no/atc"), "ATC"),
}
_ONLY_OR_FIRST_BAG = (
    "E0150 E0179 E0181 E0195 E0206 E0209 E0226 E0332 E0336 E0382 E0385 E0398 E0401 E0424 E0685 E4377 E4520 E5160 E5169"
)
RED_CELL_CODES = {
    "ISBT": f"{_ONLY_OR_FIRST_BAG} E0686 E4545",
    # Four products, then three procedures. An exchange is left out, since it takes red cells away too.
    "SNOMED": "431069006 126251004 126256009 126249003 116863004 71493000 180207008",
    "HL7": "PC PCA PCNEO PCW",
    "ATC": "B05AX01",
}
# Whole blood is among these because a millilitre of it holds far fewer red cells.
_OTHER_CODES = {
    "ISBT": (
        "E0009 E0023 E0033 E0053 E0701 E0707 E0869 E2553 E2807 E2940 E3077 E3087 E3088 E3089 E3102 E3103 E4635 E4643 "
        "E4644 E4645 E5165 E6001"
    ),
    "SNOMED": "116861002 12719002",
    "HL7": "CRYO CRYOP FFP FFPTH PLT PLTNEO PLTP PLTPH PLTPHLR RWB WBA",
}
_ANY_TRANSFUSION = ("5447007", "116859006")
_BUILT_IN = {
    (system, code): meaning
    for meaning, table in ((RED_CELLS, RED_CELL_CODES), (OTHER_PRODUCT, _OTHER_CODES))
    for system, codes in table.items()
    for code in codes.split()
}

# A label's product code is the description, then the type of donation and the division.
_PRODUCT = r"(?:=<)?(?P<product>E\d{4})(?:[A-Z0-9](?P<division>[A-Z0-9]{2}))?"
_DONATION = r"(?P<donation>[A-Z1-9]\d{12})"
_PRODUCT_CODE = re.compile(_PRODUCT, re.ASCII)
_NUMBERS = (
    # Flags and a check character may follow the number, and are not part of it.
    re.compile(rf"=?{_DONATION}(?:\d\d)?[A-Z0-9*]?(?:{_PRODUCT})?", re.ASCII),
    # ISBT 128's identifier of one product, which starts with the facility that processed it.
    re.compile(rf"[A-Z0-9]{{5}}(?P<product>E\d{{4}}){_DONATION}(?P<division>[A-Z0-9]{{6}})", re.ASCII),
)
_FEWEST_DIGITS = 5
"""In a number that is not ISBT 128's. With fewer it is a placeholder, which many bags may share."""


class Amount(NamedTuple):
    """How much was transfused, in the unit that it was sent in."""

    value: float
    unit: str | None


def identify_product(codings: Sequence[Coding], codes: CodeMap) -> Meaning | None:
    """Which blood product the codings name: red cells or another, or None if no code is known.

    It is red cells only if every known code says so. The site's map wins over the built-in codes. The built-in ones are
    not consulted at all if the map knows any of the codings.
    """
    spellings = (*codings, *product_descriptions(codings))
    meanings = [meaning for coding in spellings if (meaning := codes.local(coding.code, coding.system))]
    meanings = meanings or [
        meaning for coding in product_descriptions(codings) if (meaning := _BUILT_IN.get(_system_and_code(coding)))
    ]
    other_products = [meaning for meaning in meanings if meaning.channel != RED_CELLS.channel]
    return next(iter(other_products or meanings), None)


def product_descriptions(codings: Iterable[Coding]) -> list[Coding]:
    """The codings, with each ISBT 128 code cut to the five characters that say what the product is."""
    return [
        coding._replace(code=label["product"]) if (label := _isbt_product_code(coding)) else coding
        for coding in codings
    ]


def is_any_transfusion(codings: Iterable[Coding]) -> bool:
    """Whether a procedure is a transfusion that does not say of what."""
    return any(system == "SNOMED" and code in _ANY_TRANSFUSION for system, code in map(_system_and_code, codings))


def bag_number(numbers: Iterable[str], codings: Iterable[Coding], division: str = "") -> str:
    """One spelling of a bag's number, chosen from `numbers`, such as A999926123456, or A999926123456/B for a part.

    An ISBT 128 number wins over a local one, which needs five digits; with neither it is empty. The part is `division`,
    or else the one in a number or in the product's `codings`. An ISBT 128 product code is added at the end, unless it
    is known to be of a donation's only or first bag.
    """
    written = sorted(re.sub(r"[\s\-./]", "", number).upper() for number in numbers)
    standard = [match for form in reversed(_NUMBERS) for number in written if (match := form.fullmatch(number))]
    local = (number for number in written if sum(map(str.isdigit, number)) >= _FEWEST_DIGITS)
    donation = standard[0]["donation"] if standard else next(local, "")
    labels = [*standard, *filter(None, map(_isbt_product_code, codings))]
    divisions = [part.upper().rstrip("0") for part in (division, *(label["division"] or "" for label in labels))]
    product = next((label["product"] for label in labels if label["product"]), "")
    # One apheresis fills two bags under one number, and only their product codes tell them apart.
    container = "" if product in _ONLY_OR_FIRST_BAG.split() else product
    division = next(filter(None, divisions), "")
    return "/".join(filter(None, (donation, division, container))) if donation else ""


def amount_per_bag(amount: Amount | None, bags: int) -> Amount:
    """What each bag of one record gave: an equal share of its amount, or one unit if it states none."""
    return Amount(amount.value / bags, amount.unit) if amount else Amount(1, "units")


def _system_and_code(coding: Coding) -> tuple[str, str]:
    """A coding's system and code, spelt as the built-in tables spell them.

    No system counts as ISBT 128, and one that is not known becomes empty.
    """
    # With no system, only the form of an ISBT 128 code is distinctive enough to be trusted.
    system = coding.system.strip().casefold().removeprefix("urn:oid:") or "isbt"
    return _SYSTEMS.get(system, ""), coding.code.strip().upper()


def _isbt_product_code(coding: Coding) -> re.Match[str] | None:
    """An ISBT 128 product code, split into its `product` and `division`; None for any other coding."""
    system, code = _system_and_code(coding)
    return _PRODUCT_CODE.fullmatch(code) if system == "ISBT" else None
