"""The structure of a message of results: the patient, visit, order, specimen and parents that each OBX belongs to."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from siglasso.formats.bytes.hl7_message import Message, Segment

_MAX_LEVELS = 10


class OrderResult(NamedTuple):
    """One OBX of an order, with the OBX segments that OBX-4 puts above it."""

    number: int
    """Its number among the message's OBX segments, from 1. OBX-1 will not do, as it starts again with each order."""
    obx: Segment
    parents: list[Segment]
    """The OBX segments above it, the nearest first."""
    describes_specimen: bool


@dataclass
class Order:
    """One OBR with its patient, visit, specimens and OBX segments. Those that come before any OBR make an order too."""

    pid: Segment | None
    pv1: Segment | None = None
    obr: Segment | None = None
    specimens: list[Segment] = field(default_factory=list)
    observations: list[tuple[int, Segment, bool]] = field(default_factory=list)
    """Each OBX, between its number in the message and whether it follows an SPM."""
    is_of_specimen: bool = False
    """Whether these are the observations between a specimen and its orders."""

    def text(self, number: int, component: int = 1) -> str:
        """The text of a field of the OBR; empty if there is no OBR."""
        return self.obr.text(number, component) if self.obr else ""

    def collected(self) -> str:
        """The time of collection in SPM-17, as written.

        It is empty if specimens differ in it, since nothing then says which of them a result came from.
        """
        times = {specimen.text(17, 1, 1) for specimen in self.specimens} - {""}
        return times.pop() if len(times) == 1 else ""

    def results(self) -> Iterator[OrderResult]:
        """Each OBX of the order, with its parents and whether it describes the specimen and not the patient."""
        paths = [_path(obx) if obx.raw(4) else () for _, obx, _ in self.observations]
        # A path may be used again for each measurement, so the latest so far is the parent; failing that, the next.
        obx_at = {path: obx for path, (_, obx, _) in reversed(list(zip(paths, self.observations, strict=True)))}
        for path, (number, obx, after_specimen) in zip(paths, self.observations, strict=True):
            obx_at[path] = obx
            parents = [obx_at[path[:depth]] for depth in range(len(path) - 1, 0, -1) if path[:depth] in obx_at]
            # Some senders put SPM ahead of all results; otherwise what follows it is about the specimen.
            first_is_after_specimen = self.observations[0][2]
            describes_specimen = self.is_of_specimen or (after_specimen and not first_is_after_specimen)
            yield OrderResult(number, obx, parents, describes_specimen)


def orders_of(message: Message) -> list[Order]:
    """Group a message's segments into orders. Some of those may have no OBX."""
    orders, number = [Order(None)], 0
    # In OUL^R22 a specimen comes first, and its orders follow it.
    by_specimen = message.kind == "OUL^R22"
    for segment in message.segments:
        order = orders[-1]
        if segment.name == "PID":
            orders.append(Order(segment))
        elif segment.name == "PV1":
            order.pv1 = segment
        elif segment.name == "OBR":
            orders.append(Order(order.pid, order.pv1, segment, order.specimens[:] if by_specimen else []))
        elif segment.name == "ORC" and order.observations:
            orders.append(Order(order.pid, order.pv1, specimens=order.specimens[:] if by_specimen else []))
        elif segment.name == "SPM" and by_specimen:
            orders.append(Order(order.pid, order.pv1, specimens=[segment], is_of_specimen=True))
        elif segment.name == "SPM":
            order.specimens.append(segment)
        elif segment.name == "OBX":
            number += 1
            order.observations.append((number, segment, bool(order.specimens)))
    return orders


def _path(obx: Segment) -> tuple[str, ...]:
    """The dotted sub-id in OBX-4, as a path of levels. Devices pad with zeros, so 1.2.0.0 is the parent of 1.2.1.1."""
    levels = obx.text(4).split(".", _MAX_LEVELS)
    while levels and levels[-1] in ("0", ""):
        levels.pop()
    return tuple(levels)


def order_number(segment: Segment) -> str:
    """The order's number and namespace in an OBR or an ORC: the filler's, or else the placer's. Empty if neither."""
    return next((f"{segment.text(at)}^{segment.text(at, 2)}" for at in (3, 2) if segment.text(at)), "")
