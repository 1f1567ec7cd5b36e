"""Results as messages state them, and which of them stand once corrections and withdrawals are counted.

It depends on the set of statements alone, never on their order.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal, NamedTuple

from siglasso.formats.amendments.sources import BY_HAND as BY_HAND
from siglasso.formats.amendments.sources import ResultSource
from siglasso.formats.times import MICROSECONDS_PER_HOUR

Status = Literal["preliminary", "final", "corrected", "withdrawn"]
Stated = Literal[Status, "confirmed", "revised"]
"""`confirmed` makes a result final without repeating it. `revised` is a later version of a final FHIR resource."""
ORIGINAL = ("preliminary", "final")
RESTATING = ("corrected", "revised")
VALUELESS = ("withdrawn", "confirmed")
"""These need neither a value nor, if they name their result, a time."""
AMENDING = (*RESTATING, *VALUELESS)
_MISDATED = 24 * MICROSECONDS_PER_HOUR


class Statement(NamedTuple):
    """About one patient's channel. Times are microseconds since 1970, or hours."""

    time: float
    value: float | None
    status: Stated
    issued: int
    """When it was stated, in microseconds since 1970; 0 if that is not known."""
    source: str
    """What the sender calls the result, the same in each amendment of it; empty if nothing."""
    alias: str = ""
    """A second such name: the resource's id, where the source is its identifier."""
    code: str = ""
    """The codes that it was sent under, with spaces between."""

    @property
    def names(self) -> set[str]:
        return {self.source, self.alias} - {""}

    @property
    def mark(self) -> str:
        """Tells this very statement from any other, its sender's later versions included."""
        said = [float(self.time), self.value, self.status, self.issued, self.source]
        return hashlib.blake2b(ascii(said).encode(), digest_size=8).hexdigest()

    @property
    def has_order(self) -> bool:
        """Whether its source holds an order number or an identifier, and is not just a resource's id."""
        return ResultSource(self.source).has_order


class Resolution(NamedTuple):
    stands: list[bool]
    unmatched: set[int]
    """The places of amendments that name no result among these."""
    confirmed: set[int]
    """The places of preliminary results that have been made final."""


def standing(statements: Sequence[Statement]) -> list[bool]:
    return resolve(statements).stands


def resolve(statements: Sequence[Statement]) -> Resolution:
    """A person amends one statement and no other, and that lasts only until its sender replaces it.

    So nothing that is done by hand can silence what a laboratory says afterwards.
    """
    sent = [place for place, statement in enumerate(statements) if not ResultSource(statement.source).is_by_hand]
    if len(sent) == len(statements):
        return _resolve_senders(statements)
    found = _resolve_senders([statements[place] for place in sent])
    marks = [statement.mark for statement in statements]
    holds = {marks[place]: stands for place, stands in zip(sent, found.stands, strict=True)}
    amended = set()
    for place in sorted(set(range(len(statements))) - set(sent), key=lambda place: statements[place].issued):
        statement = statements[place]
        original = ResultSource(statement.source).amended_mark
        holds[marks[place]] = statement.status not in VALUELESS and holds.get(original, True)
        amended.add(original)
    return Resolution(
        [holds[mark] and mark not in amended for mark in marks],
        {sent[place] for place in found.unmatched},
        {sent[place] for place in found.confirmed},
    )


def _resolve_senders(statements: Sequence[Statement]) -> Resolution:
    """An amendment finds its result by name. Failing that, it goes by code, time and value, and never guesses."""
    stands = [statement.status not in VALUELESS for statement in statements]
    if all(statement.status == "final" for statement in statements):
        return Resolution(stands, set(), set())
    results, unmatched, confirmed = _Results(statements), set[int](), set[int]()
    results.join_finals_to_preliminaries()
    results.join_corrections_to_originals()
    nameless = []
    for members in results.all():
        statuses = {statements[place].status for place in members}
        if statuses <= {*VALUELESS}:
            nameless += members
        elif statuses.isdisjoint((*ORIGINAL, "revised")):
            unmatched.update(place for place in members if statements[place].status == "corrected")
        confirmed.update(members if "confirmed" in statuses else ())
        distinct = {statements[place] for place in members} if len(members) > 1 else ()
        for place in members:
            stands[place] &= not any(_replaces(new, statements[place]) for new in distinct)
    before = list(stands)
    for place in nameless:
        new, found = statements[place], results.meant_by(statements[place], before)
        unmatched.update([place] * (not found))
        for other in found:
            stands[other] &= not _replaces(new, statements[other])
        confirmed.update(found if new.status == "confirmed" else ())
    return Resolution(stands, unmatched, {place for place in confirmed if statements[place].status == "preliminary"})


def has_moved(old: Statement, new: Statement, of_old: Iterable[Statement], of_new: Iterable[Statement]) -> bool:
    """Whether `new`, which is another patient's, is `old` put right.

    Two servers use the same ids, and two laboratories the same order numbers, so a name alone is not enough.
    """
    names = old.names & new.names
    if not names or old.time != new.time or new.status not in RESTATING or old.status in VALUELESS:
        return False
    is_by_id = any(not ResultSource(name).has_order for name in names)
    if is_by_id and new.issued > old.issued > 0:
        return True
    if (
        new.issued
        and old.issued
        and (new.issued < old.issued or (new.issued == old.issued and old.status in RESTATING))
    ):
        return False
    each_has_one = all(any(one.status in ORIGINAL and one.names & names for one in own) for own in (of_new, of_old))
    return not each_has_one and (is_by_id or old.value == new.value)


def withdrawal_for(old: Statement, new: Statement) -> Statement:
    """What a move amounts to for the patient whom the result leaves."""
    return old._replace(value=None, status="withdrawn", issued=new.issued)


class _Results:
    """The statements, grouped by the result that each is about."""

    def __init__(self, statements: Sequence[Statement]) -> None:
        self._statements, self._leader = statements, list(range(len(statements)))
        self._at: defaultdict[float, list[int]] = defaultdict(list)
        named: defaultdict[str, list[int]] = defaultdict(list)
        for place, statement in enumerate(statements):
            self._at[statement.time].append(place)
            for name in statement.names:
                named[name].append(place)
        for members in named.values():
            # Some monitors give a whole stream one order number, so a name links times only if it has one original.
            is_single = len({statements[place].time for place in members if statements[place].status in ORIGINAL}) <= 1
            first: dict[float | None, int] = {}
            valued = [statements[place] for place in members if statements[place].status not in VALUELESS]
            for place in members:
                is_linked = is_single and not _is_of_another_sample(statements[place], valued)
                self._join(place, first.setdefault(None if is_linked else statements[place].time, place))

    def all(self) -> list[list[int]]:
        groups: defaultdict[int, list[int]] = defaultdict(list)
        for place in range(len(self._statements)):
            groups[self._find(place)].append(place)
        return list(groups.values())

    def join_finals_to_preliminaries(self) -> None:
        statuses, pairs = self._statuses(), []
        for place, new in enumerate(self._statements):
            if new.status == "final" and "preliminary" not in statuses[place]:
                own = [other for other in self._alike(new) if statuses[other] <= {"preliminary"}]
                for other in own:
                    old = self._statements[other]
                    is_only = self._is_one_result(own) and not (new.has_order and old.has_order)
                    pairs += [(place, other)] * (is_only or not old.names or old.value == new.value)
        for pair in pairs:
            self._join(*pair)

    def join_corrections_to_originals(self) -> None:
        statuses, pairs = self._statuses(), []
        for place, new in enumerate(self._statements):
            if new.status == "corrected" and statuses[place].isdisjoint((*ORIGINAL, "revised")):
                alike = [other for other in self._alike(new) if new.value is not None or not self._differ(new, other)]
                own = [other for other in alike if not statuses[other].isdisjoint((*ORIGINAL, "revised"))]
                if not own:
                    own = [other for other in alike if self._statements[other].status == "corrected"]
                elif not self._is_one_result(own):
                    own = [other for other in own if self._statements[other].value == new.value]
                pairs += [(place, other) for other in own]
        for pair in pairs:
            self._join(*pair)

    def meant_by(self, new: Statement, stands: Sequence[bool]) -> list[int]:
        """For a withdrawal or a confirmation whose name is no result's."""
        alike = [other for other in self._alike(new) if self._statements[other].status not in VALUELESS]
        if new.value is not None:
            return [other for other in alike if self._statements[other].value == new.value]
        # A duplicate order is cancelled under its own number, and the other's result must outlive that.
        is_harmless = new.status == "confirmed" or not new.names
        own = [other for other in alike if stands[other] and (is_harmless or not self._statements[other].names)]
        return own if self._is_one_result(own) else []

    def _alike(self, new: Statement) -> Iterator[int]:
        codes = set(new.code.split())
        for other in self._at[new.time]:
            own = self._statements[other].code.split()
            if not codes or not own or codes.intersection(own):
                yield other

    def _differ(self, new: Statement, other: int) -> bool:
        return new.has_order and self._statements[other].has_order

    def _is_one_result(self, places: Sequence[int]) -> bool:
        """The same value under several names is one result too."""
        values = {self._statements[place].value for place in places}
        return len(values) == 1 or len({self._find(place) for place in places}) == 1

    def _statuses(self) -> list[set[str]]:
        """For each statement, those of its whole result."""
        of_leader: defaultdict[int, set[str]] = defaultdict(set)
        for place, statement in enumerate(self._statements):
            of_leader[self._find(place)].add(statement.status)
        return [of_leader[self._find(place)] for place in range(len(self._statements))]

    def _find(self, place: int) -> int:
        while self._leader[place] != place:
            self._leader[place] = self._leader[self._leader[place]]
            place = self._leader[place]
        return place

    def _join(self, one: int, other: int) -> None:
        self._leader[self._find(one)] = self._find(other)


def _is_of_another_sample(new: Statement, namesakes: Sequence[Statement]) -> bool:
    """Analysers use their order numbers again, so one is not believed against both the time and the value."""
    if new.status not in ("withdrawn", "corrected") or new.value is None or not new.time:
        return False
    if not ResultSource(new.source).is_hl7_order:
        return False
    leeway = 0 if new.status == "withdrawn" else _MISDATED
    others = [one for one in namesakes if new.status == "withdrawn" or one.status in ORIGINAL]
    return bool(others) and all(
        abs(one.time - new.time) > leeway and one.value not in (None, new.value) for one in others
    )


def _replaces(new: Statement, old: Statement) -> bool:
    """Of two statements about one result."""
    if new.status == "preliminary":
        return old.status == "preliminary" and bool(new.names & old.names) and new.issued > old.issued
    if new.status == "final":
        return old.status == "preliminary"
    if new.status in RESTATING:
        return old.status not in RESTATING or new.issued > old.issued
    is_stated_anew = 0 < new.issued < old.issued and (
        old.status in RESTATING or (old.status == "final" and old.value != new.value)
    )
    return new.status == "withdrawn" and not is_stated_anew
