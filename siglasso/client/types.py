"""The service's JSON, typed. An answer is a plain dict, which may hold more fields than are named here."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, Literal, NotRequired, TypedDict

Treatments = Literal["recorded", "unrecorded"]
Layout = Literal["mimic-iii", "mimic-iv", "eicu", "omop", "meds", "physionet-2012", "physionet-2019", "none"]


class ProfileOptions(TypedDict, total=False):
    """The reading options that can be saved."""

    timezone: str | None
    repeated_hour: Literal["first", "second"] | None
    zone_from: Literal["message", "timezone"] | None
    date_order: Literal["dmy", "mdy", "ymd"] | None
    encoding: str | None
    decimal: Literal["point", "comma"] | None
    time_unit: Literal["hours", "minutes", "seconds", "days", "excel", "unix"] | None
    layout: Layout | None
    sheet: str | list[str] | None
    column: list[str] | None
    keep: str | list[str] | None
    where: str | list[str] | None
    at_end: str | Sequence[str] | None
    missing: str | float | Sequence[str | float] | None
    patient_id_type: str | None
    patient_id_authority: str | None


class ReadOptions(ProfileOptions, total=False):
    """What a file can leave open."""

    patient_id: str | None
    profile: str | PathLike[str] | Mapping[str, Any] | None
    """A saved profile's name, the path of a file of options, or a dict of them."""


class Profile(TypedDict):
    name: str
    options: dict[str, Any]


class TrainingOptions(TypedDict, total=False):
    features: list[str] | None
    method: Literal["auto", "paper"]
    depth: int | None
    horizon_hours: float
    window_hours: float | None
    seed: int
    kinds: dict[str, Literal["level", "result", "amount"]] | None
    treatments: Treatments | None
    stay_gap_hours: float
    description: str
    tags: dict[str, str]


class Skipped(TypedDict):
    where: str
    reason: str


class LeftOut(TypedDict):
    skipped: list[Skipped]
    skipped_total: int
    skipped_by_reason: dict[str, int]
    warnings: list[str]


class Reading(TypedDict):
    patient_id: str
    time: float | str
    channel: str
    value: float
    unit: str | None
    person_id: NotRequired[str]


class Bound(Reading):
    comparator: str


class Preview(LeftOut):
    readings: list[Reading]
    bounds: list[Bound]
    total: int
    patients: int
    channels: dict[str, int]
    unknown_codes: list[dict[str, Any]]
    layout: NotRequired[str | None]
    options: NotRequired[list[str]]


class Dataset(LeftOut):
    id: str
    patients: int
    readings: int
    channels: dict[str, dict[str, Any]]


class Receipt(LeftOut):
    stored: int
    repeated: int
    patients: list[str]


class Training(TypedDict):
    id: str
    model: str
    status: Literal["queued", "running", "succeeded", "failed", "cancelled"]
    progress: float
    version: int | None
    error: str | None


class Probability(TypedDict):
    direction: Literal["below", "above", "fall"]
    threshold: float
    probability: list[float | None]


class Explanation(TypedDict):
    text: str
    parts: list[dict[str, Any]]


class TargetEstimates(TypedDict):
    unit: str | None
    estimate: list[float]
    lower: list[float]
    upper: list[float]
    last_result: list[float | None]
    last_result_comparator: NotRequired[list[str | None]]
    probabilities: NotRequired[list[Probability]]
    explanation: NotRequired[Explanation]


class PatientTrajectory(TypedDict):
    id: str
    time: list[float] | list[str]
    targets: dict[str, TargetEstimates]
    warnings: list[str]
    lost_results: NotRequired[list[str]]
    skipped: list[Skipped]


class Prediction(TypedDict):
    model: str
    version: int
    retrospective: bool
    coverage: float
    treatments: Treatments | None
    assumption: str | None
    patients: list[PatientTrajectory]
    warnings: list[str]
    common_warnings: NotRequired[list[str]]
    skipped: list[Skipped]


class Errors(TypedDict):
    rmse: float
    mae: float
    bias: float


class Scores(TypedDict):
    label: str
    results: int
    patients: int
    coverage: float | None
    model: Errors
    training_mean: Errors
    last_result: Errors | None
    without_vitals: Errors | None


class ResultCounts(TypedDict):
    read: int
    fitted: int | None
    scored: int
    not_fitted: dict[str, int]
    not_scored: dict[str, int]


class TargetReport(TypedDict):
    source: str
    overall: Scores
    anchored: Scores | None
    cold: Scores | None
    beats_last_result: bool | None
    notes: list[str]
    counts: NotRequired[ResultCounts]


class Report(TypedDict):
    retrospective: bool
    targets: dict[str, TargetReport]


class Evaluation(TypedDict):
    model: str
    version: int
    report: Report
    warnings: list[str]


class RegisteredModel(TypedDict):
    name: str
    description: str
    versions: list[int]
    aliases: dict[str, int]
    warnings: list[str]


class Version(TypedDict):
    model: str
    version: int
    aliases: list[str]
    description: str
    targets: list[str]
    features: list[str]
    guarantees: bool
    report: Report
    fingerprint: str
    created_at: str


class Alias(TypedDict):
    model: str
    alias: str
    version: int
    warnings: list[str]


class Key(TypedDict):
    name: str
    scopes: list[str]
    created_at: str
    expires_at: str | None
    revoked_at: str | None


class NewKey(Key):
    key: str


class Result(TypedDict):
    time: str
    value: float
    bound: str | None


class Current(TypedDict):
    time: str
    unit: str | None
    estimate: float
    lower: float
    upper: float
    probability_below: dict[str, float]
    last_result: Result | None
    assumption: str | None
    warnings: list[str]


class AlertBrief(TypedDict):
    id: str
    rule: str
    status: Literal["active", "acknowledged", "resolved"]
    message: str
    episode_id: str
    category: Literal["clinical", "technical"]
    priority: Literal["high", "medium", "low"]


class WardEntry(TypedDict):
    patient_id: str
    model: str
    target: str
    current: Current | None
    problem: str | None
    stale: bool
    alerts: list[AlertBrief]
