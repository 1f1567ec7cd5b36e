"""Results as messages state them, and which of them stand once corrections and withdrawals are counted.

What stands depends on the set of statements alone, never on their order. A statement's "place" is its index.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal, NamedTuple

from siglasso.formats.amendments.sources import ResultSource
from siglasso.formats.times import MICROSECONDS_PER_HOUR

Status = Literal["preliminary", "final", "corrected", "withdrawn"]
Stated = Literal[Status, "confirmed", "revised"]
"""`confirmed` makes a result final without repeating it. `revised` is a later version of a final FHIR resource."""
ORIGINAL = ("preliminary", "final")
RESTATING = ("corrected", "revised")
VALUELESS = ("withdrawn", "confirmed")
"""The statuses that need neither a value nor, if they name their result, a time."""
AMENDING = (*RESTATING, *VALUELESS)
_MISDATED = 24 * MICROSECONDS_PER_HOUR
"""How far a correction may move a result in time, while changing its value too, and still be of the same sample."""


class Statement(NamedTuple):
    """One thing that a sender said of a result in one patient's channel: its value, a correction or a withdrawal.

    Times are microseconds since 1970, or hours.
    """

    time: float
    value: float | None
    status: Stated
    issued: int
    """When it was stated, in microseconds since 1970; 0 if that is not known."""
    source: str
    """The text of its `ResultSource`: what the sender calls the result, in each amendment too. Empty if nothing."""
    alias: str = ""
    """A second such name: the resource's id, where the source is its identifier."""
    code: str = ""
    """The codes that it was sent under, with spaces between."""

    @property
    def names(self) -> set[str]:
        """The source and the alias, where it has them. An amendment may find the result by either."""
        return {self.source, self.alias} - {""}

    @property
    def mark(self) -> str:
        """A short digest that tells this very statement from any other, its sender's later versions included.

        It covers the time, value, status, `issued` and source, but not the alias or the code.
        """
        content = [float(self.time), self.value, self.status, self.issued, self.source]
        return hashlib.blake2b(ascii(content).encode(), digest_size=8).hexdigest()

    @property
    def has_order(self) -> bool:
        """Whether its source holds an order number or an identifier, and is not just a resource's id."""
        return ResultSource(self.source).has_order


class Resolution(NamedTuple):
    """What became of some statements once their amendments were applied."""

    stands: list[bool]
    """For each statement, whether it counts as a reading."""
    unmatched: set[int]
    """The places of amendments that name no result among these."""
    confirmed: set[int]
    """The places of preliminary results that have been made final."""


def standing(statements: Sequence[Statement]) -> list[bool]:
    """For each statement of one patient's channel, whether it counts as a reading once amendments are applied."""
    return resolve(statements).stands


def resolve(statements: Sequence[Statement]) -> Resolution:
    """Apply the corrections, withdrawals and confirmations among the statements of one patient's channel.

    A person amends one statement and no other, and that lasts only until its sender replaces it. So nothing that is
    done by hand can silence what a laboratory says afterwards. The order of the statements does not matter, and the
    result refers to them by index.
    """
    sent = [place for place, statement in enumerate(statements) if not ResultSource(statement.source).is_by_hand]
    if len(sent) == len(statements):
        return _resolve_senders(statements)
    by_senders = _resolve_senders([statements[place] for place in sent])
    marks = [statement.mark for statement in statements]
    holds_by_mark = {marks[place]: stands for place, stands in zip(sent, by_senders.stands, strict=True)}
    amended_marks = set()
    for place in sorted(set(range(len(statements))) - set(sent), key=lambda place: statements[place].issued):
        statement = statements[place]
        amended_mark = ResultSource(statement.source).amended_mark
        holds_by_mark[marks[place]] = statement.status not in VALUELESS and holds_by_mark.get(amended_mark, True)
        amended_marks.add(amended_mark)
    return Resolution(
        [holds_by_mark[mark] and mark not in amended_marks for mark in marks],
        {sent[place] for place in by_senders.unmatched},
        {sent[place] for place in by_senders.confirmed},
    )


def _resolve_senders(statements: Sequence[Statement]) -> Resolution:
    """Apply the amendments among statements that systems sent, none of which was entered by hand.

    An amendment finds its result by name. Failing that, it goes by code, time and value, and never guesses.
    """
    stands = [statement.status not in VALUELESS for statement in statements]
    if all(statement.status == "final" for statement in statements):
        return Resolution(stands, set(), set())
    unmatched, confirmed = set[int](), set[int]()
    results = _Results(statements)
    results.join_finals_to_preliminaries()
    results.join_corrections_to_originals()
    orphans = []  # Withdrawals and confirmations whose name is no result's.
    for members in results.all():
        statuses = {statements[place].status for place in members}
        if statuses <= {*VALUELESS}:
            orphans += members
        elif statuses.isdisjoint((*ORIGINAL, "revised")):
            unmatched.update(place for place in members if statements[place].status == "corrected")
        if "confirmed" in statuses:
            confirmed.update(members)
        distinct = {statements[place] for place in members} if len(members) > 1 else ()
        for place in members:
            stands[place] &= not any(_replaces(new, statements[place]) for new in distinct)
    stood = list(stands)
    for place in orphans:
        new = statements[place]
        meant = results.meant_by(new, stood)
        if not meant:
            unmatched.add(place)
        for other in meant:
            stands[other] &= not _replaces(new, statements[other])
        if new.status == "confirmed":
            confirmed.update(meant)
    return Resolution(stands, unmatched, {place for place in confirmed if statements[place].status == "preliminary"})


def has_moved(old: Statement, new: Statement, of_old: Iterable[Statement], of_new: Iterable[Statement]) -> bool:
    """Whether `new`, which is another patient's, corrects `old`, so that the result was filed under the wrong patient.

    `of_old` and `of_new` are the two patients' statements in the channel. Two servers use the same ids, and two
    laboratories the same order numbers, so a name alone is not enough. They must share a name and a time, and `new`
    must not be the older. A later version under the same resource id then suffices. Otherwise the two patients must not
    both have an original of that name, and a match by order number or identifier needs equal values too.
    """
    names = old.names & new.names
    if not names or old.time != new.time or new.status not in RESTATING or old.status in VALUELESS:
        return False
    is_by_id = any(not ResultSource(name).has_order for name in names)
    if is_by_id and new.issued > old.issued > 0:
        return True
    if new.issued and old.issued:
        is_outdated = new.issued < old.issued or (new.issued == old.issued and old.status in RESTATING)
        if is_outdated:
            return False
    both_have_an_original = all(
        any(statement.status in ORIGINAL and statement.names & names for statement in record)
        for record in (of_new, of_old)
    )
    return not both_have_an_original and (is_by_id or old.value == new.value)


def withdrawal_for(old: Statement, new: Statement) -> Statement:
    """The statement that withdraws `old` from its patient, once `new` has moved the result to another."""
    return old._replace(value=None, status="withdrawn", issued=new.issued)


class _Results:
    """The statements, grouped by the result that each is about. It is a union-find over their places.

    They are first grouped by the names that they share. The `join_` methods then link those that share none.
    """

    def __init__(self, statements: Sequence[Statement]) -> None:
        self._statements = statements
        self._leader = list(range(len(statements)))
        self._places_at: defaultdict[float, list[int]] = defaultdict(list)
        places_by_name: defaultdict[str, list[int]] = defaultdict(list)
        for place, statement in enumerate(statements):
            self._places_at[statement.time].append(place)
            for name in statement.names:
                places_by_name[name].append(place)
        for members in places_by_name.values():
            # Some monitors give a whole stream one order number, so a name links times only if it has one original.
            original_times = {statements[place].time for place in members if statements[place].status in ORIGINAL}
            first_at: dict[float | None, int] = {}
            valued = [statements[place] for place in members if statements[place].status not in VALUELESS]
            for place in members:
                is_linked = len(original_times) <= 1 and not _is_of_another_sample(statements[place], valued)
                self._join(place, first_at.setdefault(None if is_linked else statements[place].time, place))

    def all(self) -> list[list[int]]:
        """For each result, the places of the statements about it."""
        groups: defaultdict[int, list[int]] = defaultdict(list)
        for place in range(len(self._statements)):
            groups[self._find(place)].append(place)
        return list(groups.values())

    def join_finals_to_preliminaries(self) -> None:
        """Link a final result, if no name links it to a preliminary one, to those at its time that it replaces.

        It replaces one of its code that has no name or the same value, or the only one unless both have order numbers.
        """
        statuses, pairs = self._statuses_of_results(), []
        for place, new in enumerate(self._statements):
            if new.status == "final" and "preliminary" not in statuses[place]:
                preliminaries = [
                    other for other in self._at_same_time_and_code(new) if statuses[other] <= {"preliminary"}
                ]
                for other in preliminaries:
                    old = self._statements[other]
                    is_only = self._is_one_result(preliminaries) and not (new.has_order and old.has_order)
                    if is_only or not old.names or old.value == new.value:
                        pairs.append((place, other))
        for pair in pairs:
            self._join(*pair)

    def join_corrections_to_originals(self) -> None:
        """Link each correction that has no original by name to the result at its time and code, if that is clear.

        Of several results it takes those with its own value. With none, it joins the other corrections there.
        """
        statuses, pairs = self._statuses_of_results(), []
        for place, new in enumerate(self._statements):
            if new.status == "corrected" and statuses[place].isdisjoint((*ORIGINAL, "revised")):
                alike = [
                    other
                    for other in self._at_same_time_and_code(new)
                    if new.value is not None or not self._both_have_orders(new, other)
                ]
                corrected = [other for other in alike if not statuses[other].isdisjoint((*ORIGINAL, "revised"))]
                if not corrected:
                    corrected = [other for other in alike if self._statements[other].status == "corrected"]
                elif not self._is_one_result(corrected):
                    corrected = [other for other in corrected if self._statements[other].value == new.value]
                pairs += [(place, other) for other in corrected]
        for pair in pairs:
            self._join(*pair)

    def meant_by(self, new: Statement, stands: Sequence[bool]) -> list[int]:
        """The indexes of the statements meant by a withdrawal or a confirmation whose name is no result's.

        One with a value means all of its time, code and value. One without means the one result there that still
        `stands`, and none if there are several. A named withdrawal with no value can only mean a result with no name.
        """
        alike = [other for other in self._at_same_time_and_code(new) if self._statements[other].status not in VALUELESS]
        if new.value is not None:
            return [other for other in alike if self._statements[other].value == new.value]
        # A duplicate order is cancelled under its own number, and the other's result must outlive that.
        is_harmless = new.status == "confirmed" or not new.names
        candidates = [other for other in alike if stands[other] and (is_harmless or not self._statements[other].names)]
        return candidates if self._is_one_result(candidates) else []

    def _at_same_time_and_code(self, new: Statement) -> Iterator[int]:
        """The indexes of the statements at the time of `new` that share a code with it, or where either has no code."""
        codes = set(new.code.split())
        for other in self._places_at[new.time]:
            other_codes = self._statements[other].code.split()
            if not codes or not other_codes or codes.intersection(other_codes):
                yield other

    def _both_have_orders(self, new: Statement, other: int) -> bool:
        """Whether both have an order number or an identifier, which they would share if they were of one result."""
        return new.has_order and self._statements[other].has_order

    def _is_one_result(self, places: Sequence[int]) -> bool:
        """Whether these statements are all about one result. The same value under several names is one result too."""
        values = {self._statements[place].value for place in places}
        return len(values) == 1 or len({self._find(place) for place in places}) == 1

    def _statuses_of_results(self) -> list[set[str]]:
        """For each statement, the statuses of all the statements about its result."""
        of_leader: defaultdict[int, set[str]] = defaultdict(set)
        for place, statement in enumerate(self._statements):
            of_leader[self._find(place)].add(statement.status)
        return [of_leader[self._find(place)] for place in range(len(self._statements))]

    def _find(self, place: int) -> int:
        """The place of the statement that leads this one's group."""
        while self._leader[place] != place:
            self._leader[place] = self._leader[self._leader[place]]
            place = self._leader[place]
        return place

    def _join(self, place: int, other: int) -> None:
        """Make one group of the groups of two statements."""
        self._leader[self._find(place)] = self._find(other)


def _is_of_another_sample(new: Statement, namesakes: Sequence[Statement]) -> bool:
    """Whether an HL7 amendment is about another sample than the `namesakes` that share its order number.

    Analysers use their order numbers again, so one is not believed against both the time and the value. It is so if
    they all differ from it in value and in time, which for a correction means by over 24 hours.
    """
    if new.status not in ("withdrawn", "corrected") or new.value is None or not new.time:
        return False
    if not ResultSource(new.source).is_hl7_order:
        return False
    leeway = 0 if new.status == "withdrawn" else _MISDATED
    others = [old for old in namesakes if new.status == "withdrawn" or old.status in ORIGINAL]
    return bool(others) and all(
        abs(old.time - new.time) > leeway and old.value not in (None, new.value) for old in others
    )


def _replaces(new: Statement, old: Statement) -> bool:
    """Whether `new` takes the place of `old`, of two statements about one result.

    A final one replaces a preliminary one, as does a later preliminary one of the same name. A correction or revision
    replaces all but another that is no older. A withdrawal replaces all but a later correction, revision or different
    final value. A confirmation replaces nothing.
    """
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
