"""A result's source: the name by which a correction or a withdrawal finds the result that it amends.

| of | as it is stored |
| --- | --- |
| an HL7 v2 result or transfusion | `order|code|sub-id` |
| a FHIR resource with an identifier | `system|value` |
| any other FHIR resource | `Observation/id`, with `#id` after it for one that it contains |
| a numbered bag of blood | `unit:number` |
| what a person entered | `by hand name`, then a space and the mark of any statement that it amends |

These strings are stored, so none may change. They have no escapes, so a source is its text, and is compared by that.
"""

from dataclasses import dataclass

from siglasso.formats.identifiers import Identifier

_BY_HAND = "by hand "
_BAG = "unit:"


@dataclass(frozen=True, order=True, slots=True)
class ResultSource:
    """What a sender calls a result, the same in each amendment of it. One that names nothing is empty, and false.

    `ResultSource(text)` reads a stored one, such as a statement's `source` or `alias`, and `str` gives the text back.
    """

    text: str = ""

    def __str__(self) -> str:
        return self.text

    def __bool__(self) -> bool:
        return bool(self.text)

    @staticmethod
    def of_order(order: str, code: str, sub_id: str) -> "ResultSource":
        """The source of one result of an HL7 v2 order; empty if the order has no number."""
        return ResultSource(f"{order}|{code}|{sub_id}" if order else "")

    @staticmethod
    def of_identifier(identifier: Identifier) -> "ResultSource":
        """The source of a FHIR resource that has this identifier; empty if it has no system, and so may be anyone's."""
        return ResultSource(str(identifier) if identifier.system else "")

    @staticmethod
    def of_resource(resource_type: str, resource_id: str) -> "ResultSource":
        """The source of a FHIR resource that goes by its id; empty if it has none."""
        return ResultSource(f"{resource_type}/{resource_id}" if resource_id else "")

    @staticmethod
    def of_bag(number: str) -> "ResultSource":
        """The source of the bag of blood with this number, whichever system reports it; empty if it has none."""
        return ResultSource(_BAG + number if number else "")

    @staticmethod
    def by_hand(name: str, amends: str = "") -> "ResultSource":
        """The source of what a person entered. `name` has no space, and `amends` is the `mark` of a statement."""
        return ResultSource(f"{_BY_HAND}{name} {amends}" if amends else _BY_HAND + name)

    def part(self, name: str) -> "ResultSource":
        """The source of something inside this one, such as a contained resource; empty if either has no name."""
        return ResultSource(f"{self.text}#{name}" if self.text and name else "")

    @property
    def is_by_hand(self) -> bool:
        """Whether a person entered the result, and no system sent it."""
        return self.text.startswith(_BY_HAND)

    @property
    def amended_mark(self) -> str:
        """The `mark` of the statement that an entry by hand corrects or withdraws; empty if there is none."""
        return self.text.removeprefix(_BY_HAND).partition(" ")[2] if self.is_by_hand else ""

    @property
    def is_bag(self) -> bool:
        """Whether it is the number on a bag of blood."""
        return self.text.startswith(_BAG)

    @property
    def has_order(self) -> bool:
        """Whether it holds an order number or an identifier. A correction keeps that, but may be a new resource."""
        return "|" in self.text

    @property
    def is_hl7_order(self) -> bool:
        """Whether it has the three parts of an HL7 v2 result's. An identifier with a bar in its value looks so too."""
        return self.text.count("|") > 1


NO_SOURCE = ResultSource()
