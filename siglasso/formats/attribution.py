"""Which patients a warning about a file concerns, so that it reaches their rows and no one else's."""

from collections.abc import Iterable


class PatientsWarning(str):
    """It passes through a reader's `warnings` as any other text does."""

    patients: frozenset[str]
    channel: str | None


def about_patients(warning: str, patients: Iterable[str] = (), channel: str | None = None) -> PatientsWarning:
    """With no patients, it is for a warning that each of those concerned is told in other words."""
    marked = PatientsWarning(warning)
    marked.patients, marked.channel = frozenset(patients), channel
    return marked
