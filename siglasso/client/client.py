"""The `Client`, with a method for each route that scripts use most, and `request` for the rest."""

import json
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from os import PathLike
from typing import Any, Self, Unpack, cast
from urllib.parse import quote

import httpx

from siglasso.client import types
from siglasso.client.access import find_key, find_url, is_loopback
from siglasso.client.errors import ClientError, NoServiceError
from siglasso.client.profiles import is_name, laid_over, open_profile
from siglasso.errors import RefusalError
from siglasso.folders import read_path
from siglasso.notices import Notice, as_notice, notice, text_only
from siglasso.notices.python_warnings import WARNING_HEADER, WardWarning, warn_caller

Data = bytes | str | PathLike[str] | Mapping[str, Any]
"""A file's content, the path of a file or a folder, or the service's own JSON."""

PRODUCTION = "production"
CONNECT_SECONDS = 10
POLL_SECONDS = 0.25
PAGE_SIZE = 500
_OUTAGE_STATUSES = (None, 429, 502, 503, 504)


class Client:
    """A connection to a SigLasso service. A refusal, or no answer, raises `ClientError`.

    By default the URL is SIGLASSO_URL or the local service, and the key SIGLASSO_API_KEY or the local one.
    """

    def __init__(self, url: str | None = None, key: str | None = None, *, timeout: float = 300) -> None:
        base = find_url(url)
        self.url = str(base).rstrip("/")
        headers = {"Authorization": f"Bearer {find_key(key, base)}"}
        try:
            self._http = httpx.Client(
                base_url=base,
                headers=headers,
                timeout=httpx.Timeout(timeout, connect=min(timeout, CONNECT_SECONDS)),
                # A transport of its own ignores HTTP_PROXY, which would carry the local key off this machine.
                transport=httpx.HTTPTransport() if is_loopback(base) else None,
            )
        except (OSError, ValueError, ImportError) as error:
            raise ClientError(f"SSL_CERT_FILE or a proxy variable cannot be used: {error}.") from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connections. Leaving a `with` block does this."""
        self._http.close()

    def request(
        self, method: str, path: str, data: Data | None = None, params: Mapping[str, object] | None = None
    ) -> Any:
        """Call any route by its path, such as /v1/ward, and return its JSON answer, or None if it has no body.

        `data` is the body: a mapping is sent as JSON, bytes as they are, and text is the path of a file or a folder.
        `params` are the query, without those that are None.
        """
        answer = self._send(method, path, data, params)
        try:
            return None if answer.status_code == httpx.codes.NO_CONTENT else answer.json()
        except ValueError:
            told = notice("unexpected_answer", "{url} did not answer with JSON. Check the URL.", url=self.url)
            raise ClientError(told, answer.status_code) from None

    def predict(
        self,
        model: str,
        data: Data,
        *,
        version: int | str = PRODUCTION,
        coverage: float | None = None,
        below: Sequence[float] = (),
        above: Sequence[float] = (),
        fall: float | Sequence[float] = (),
        threshold_target: str | None = None,
        treatments: types.Treatments | None = None,
        explain: bool = False,
        at: float | str | datetime | Sequence[float | str | datetime] = (),
        last: bool = False,
        **reading: Unpack[types.ReadOptions],
    ) -> types.Prediction:
        """Estimate each patient in `data` over time, with a model's version. No reading is stored.

        `data` is a file's content, the path of a file or a folder, or the request as a dict. `at` chooses the times,
        and `last` asks for one estimate each, knowing all their readings. `coverage` is the share of true values that
        the intervals should hold. `below` and `above` add the chance of being past those levels, and `fall` that of
        being so far under the latest result, all for `threshold_target`. `treatments` says whether `data` holds every
        transfusion, and `explain` adds what makes up the latest estimate.

        Show the `warnings`, of the answer and of each patient, with the estimates.
        """
        times = [at] if isinstance(at, int | float | str | datetime) else at
        params = {
            "version": version,
            "coverage": coverage,
            "treatments": treatments,
            "explain": explain,
            "at": [when.isoformat() if isinstance(when, datetime) else str(when) for when in times],
            "last": last or None,
            "below": list(below),
            "above": list(above),
            "fall": fall if isinstance(fall, int | float) else list(fall),
            "threshold_target": threshold_target,
            **_as_query(reading),
        }
        return cast(types.Prediction, self.request("POST", _path("models", model, "predict"), data, params))

    def preview(
        self, data: Data, *, limit: int | None = None, offset: int = 0, **reading: Unpack[types.ReadOptions]
    ) -> types.Preview:
        """Show what the service understands of a file, and what it leaves out. Nothing is stored.

        `limit` and `offset` choose the page of its readings.
        """
        params = {"limit": limit, "offset": offset, **_as_query(reading)}
        return cast(types.Preview, self.request("POST", _path("readings", "preview"), data, params))

    def upload_dataset(self, data: Data, **reading: Unpack[types.ReadOptions]) -> types.Dataset:
        """Store a file's readings as a data set, to train or evaluate on."""
        return cast(types.Dataset, self.request("POST", _path("datasets"), data, _as_query(reading)))

    def delete_dataset(self, dataset_id: str) -> None:
        """Delete a data set and its readings."""
        self.request("DELETE", _path("datasets", dataset_id))

    def start_training(
        self, model: str, dataset_id: str, targets: list[str], **options: Unpack[types.TrainingOptions]
    ) -> types.Training:
        """Queue a training of a model's next version on a data set. Follow it with `wait_for_training`."""
        body = {"model": model, "dataset_id": dataset_id, "targets": targets, **options}
        return cast(types.Training, self.request("POST", _path("trainings"), body))

    def training(self, training_id: str) -> types.Training:
        """Fetch a training's status and progress, and at its end its version or its error."""
        return cast(types.Training, self.request("GET", _path("trainings", training_id)))

    def cancel_training(self, training_id: str) -> types.Training:
        """Stop a queued or running training, so that it makes no version."""
        return cast(types.Training, self.request("POST", _path("trainings", training_id, "cancel")))

    def wait_for_training(
        self,
        training_id: str,
        on_progress: Callable[[types.Training], object] | None = None,
        *,
        outage_seconds: float = 60,
    ) -> types.Version:
        """Wait for a training to end, and return the version that it made. It raises if it fails or is cancelled.

        `on_progress` is called with the training's state at each poll. A training survives a restart of the service, so
        an outage of up to `outage_seconds` is waited out.
        """
        answered_at = time.monotonic()
        while True:
            try:
                training = self.training(training_id)
                answered_at = time.monotonic()
            except ClientError as error:
                if error.status not in _OUTAGE_STATUSES or time.monotonic() - answered_at >= outage_seconds:
                    told = notice(
                        error.code,
                        "{cause} The state of training {training} is unknown.",
                        cause=error.notice,
                        training=training_id,
                    )
                    raise ClientError(told, error.status) from error
            else:
                if on_progress:
                    on_progress(training)
                if training["version"] is not None:
                    return self.version(training["model"], training["version"])
                if training["status"] == "failed":
                    raise ClientError(as_notice("training_failed", training["error"] or "The training failed."))
                if training["status"] == "cancelled":
                    raise ClientError(notice("training_cancelled", "The training was cancelled."))
            time.sleep(POLL_SECONDS)

    def evaluate(
        self,
        model: str,
        dataset_id: str,
        version: int | str = PRODUCTION,
        *,
        treatments: types.Treatments | None = None,
        stay_gap_hours: float | None = None,
    ) -> types.Evaluation:
        """Score a model's version on a data set, beside the baselines.

        `treatments` says whether the data set holds every transfusion, which by default it does if it holds any. A
        silence of over `stay_gap_hours` ends a stay.
        """
        path = self._version_path(model, version, "evaluate")
        return cast(types.Evaluation, self.request("POST", path, _scoring_body(dataset_id, treatments, stay_gap_hours)))

    def recalibrate(
        self,
        model: str,
        dataset_id: str,
        version: int | str = PRODUCTION,
        *,
        treatments: types.Treatments | None = None,
        stay_gap_hours: float | None = None,
    ) -> types.Version:
        """Make a new version from this one, with its intervals measured on a data set.

        No alias moves, and the data set that it was trained on is refused. The options are those of `evaluate`.
        """
        path = self._version_path(model, version, "recalibrate")
        return cast(types.Version, self.request("POST", path, _scoring_body(dataset_id, treatments, stay_gap_hours)))

    def models(self) -> list[types.RegisteredModel]:
        """List every model, with its versions and aliases."""
        return self._all_items(_path("models"))

    def model(self, model: str) -> types.RegisteredModel:
        """Fetch one model, with its versions and aliases."""
        return cast(types.RegisteredModel, self.request("GET", _path("models", model)))

    def version(self, model: str, version: int | str = PRODUCTION) -> types.Version:
        """Fetch a version's channels and report, by its number or an alias."""
        return cast(types.Version, self.request("GET", self._version_path(model, version)))

    def promote(self, model: str, version: int, alias: str = PRODUCTION) -> types.Alias:
        """Point an alias at a version. With the default alias, that puts the version in use."""
        return cast(types.Alias, self.request("PUT", _path("models", model, "aliases", alias), {"version": version}))

    def roll_back(self, model: str, alias: str = PRODUCTION) -> types.Alias:
        """Undo an alias's last change. Each further call goes one step further back."""
        return cast(types.Alias, self.request("POST", _path("models", model, "aliases", alias, "rollback")))

    def export_version(self, model: str, version: int | str = PRODUCTION) -> bytes:
        """Download a version as the content of one model file."""
        return self._send("GET", self._version_path(model, version, "artifact")).content

    def import_version(self, model: str, data: Data) -> types.Version:
        """Load a model file as a model's next version. Only a model's first version is put in use by this."""
        return cast(types.Version, self.request("POST", _path("models", model, "versions"), data))

    def delete_alias(self, model: str, alias: str) -> None:
        """Delete an alias. `roll_back` brings it back."""
        self.request("DELETE", _path("models", model, "aliases", alias))

    def delete_version(self, model: str, version: int) -> None:
        """Delete a version, unless an alias or the monitoring settings name it."""
        self.request("DELETE", _path("models", model, "versions", version))

    def delete_model(self, model: str) -> None:
        """Delete every version of a model, unless it has an alias."""
        self.request("DELETE", _path("models", model))

    def create_key(
        self,
        name: str,
        scopes: list[str],
        *,
        expires_at: datetime | None = None,
        rate_limit_per_minute: int | None = None,
    ) -> types.NewKey:
        """Make a named API key. Its secret, `key`, is in this answer and never again."""
        expiry = expires_at.isoformat() if expires_at else None
        body = {"name": name, "scopes": scopes, "expires_at": expiry, "rate_limit_per_minute": rate_limit_per_minute}
        return cast(types.NewKey, self.request("POST", _path("keys"), body))

    def keys(self) -> list[types.Key]:
        """List the named API keys, without their secrets."""
        return self._all_items(_path("keys"))

    def revoke_key(self, name: str) -> None:
        """Stop a named key from working, for good."""
        self.request("DELETE", _path("keys", name))

    def send_readings(self, data: Data, **reading: Unpack[types.ReadOptions]) -> types.Receipt:
        """Store readings of live patients.

        Check `skipped`: this succeeds even if some readings could not be used.
        """
        return cast(types.Receipt, self.request("POST", _path("readings"), data, _as_query(reading)))

    def profiles(self) -> list[types.Profile]:
        """List the service's profiles of reading options."""
        return self._all_items(_path("site", "profiles"))

    def profile(self, name: str) -> types.Profile:
        """Fetch one of the service's profiles of reading options."""
        return cast(types.Profile, self.request("GET", _path("site", "profiles", name)))

    def save_profile(self, name: str, /, **options: Unpack[types.ProfileOptions]) -> types.Profile:
        """Save reading options on the service under a name, replacing any profile of that name."""
        return cast(types.Profile, self.request("PUT", _path("site", "profiles", name), options))

    def delete_profile(self, name: str) -> None:
        """Delete one of the service's profiles of reading options."""
        self.request("DELETE", _path("site", "profiles", name))

    def ward(self) -> list[types.WardEntry]:
        """List the live ward's patients, with their current estimates and alerts."""
        return self._all_items(_path("ward"))

    def _version_path(self, model: str, version: int | str, *rest: str) -> str:
        """The path of a version, or of a route under it. An alias is first resolved to its number, by a request."""
        if isinstance(version, str) and not version.isdecimal():
            version = self.request("GET", _path("models", model, "aliases", version))["version"]
        return _path("models", model, "versions", version, *rest)

    def _all_items(self, path: str) -> list[Any]:
        """Fetch every item of a list, a page at a time."""
        items: list[Any] = []
        while True:
            page = self.request("GET", path, params={"limit": PAGE_SIZE, "offset": len(items)})
            items += page["items"]
            if not page["items"] or len(items) >= page["total"]:
                return items

    def _send(
        self, method: str, path: str, data: Data | None = None, params: Mapping[str, Any] | None = None
    ) -> httpx.Response:
        """Make one request and return its successful answer. A warning header becomes a `WardWarning`.

        `path` must not be a URL. No answer raises `NoServiceError`, and a failed one `ClientError`.
        """
        if not path.startswith("/") or path.startswith("//"):
            raise ClientError("Give a path such as /v1/ward, and not a URL: the key goes only to this service.")
        headers = {"Content-Type": "application/json"} if isinstance(data, Mapping) else {}
        given = {name: value for name, value in (params or {}).items() if value is not None}
        try:
            answer = self._http.request(method, path, content=_content(data), params=given or None, headers=headers)
        except httpx.RequestError as error:
            cause = str(error).rstrip(".") or type(error).__name__
            raise NoServiceError(
                f"There is no answer from {self.url}: {cause}. Check the URL, and that `siglasso serve` is running."
            ) from error
        if answer.is_success:
            for warning in answer.headers.get_list(WARNING_HEADER):
                warn_caller(WardWarning(warning))
            return answer
        raise ClientError(self._refusal_in(answer), answer.status_code)

    def _refusal_in(self, answer: httpx.Response) -> Notice:
        """What a failed answer says: its problem's notice, or an older service's `detail`, or else its status."""
        with suppress(ValueError, LookupError, TypeError):
            return Notice.from_json(answer.json()["notice"])
        with suppress(ValueError, LookupError, TypeError):
            return text_only(str(answer.json()["detail"]))
        return notice(
            "unexpected_answer",
            "{url} answered {status} {phrase}. Check the URL and any proxy.",
            url=self.url,
            status=answer.status_code,
            phrase=answer.reason_phrase,
        )


def _scoring_body(dataset_id: str, treatments: types.Treatments | None, stay_gap_hours: float | None) -> dict[str, Any]:
    """The body of a request to evaluate or recalibrate.

    It has only what was given, since an earlier release refuses a field that it does not know.
    """
    body = {"dataset_id": dataset_id, "treatments": treatments, "stay_gap_hours": stay_gap_hours}
    return {name: value for name, value in body.items() if value is not None}


def _content(data: Data | None) -> bytes | None:
    """A request's body: a mapping as JSON, bytes as they are, or the content of a path."""
    if isinstance(data, Mapping):
        return json.dumps(dict(data)).encode()
    with _as_client_errors():
        return data if data is None or isinstance(data, bytes) else read_path(data)


def _as_query(reading: types.ReadOptions) -> Mapping[str, object]:
    """Reading options as a query's parameters. A profile that is a file or a dict is applied here.

    The service knows only its own profiles by name, and opens no path.
    """
    profile = reading.get("profile")
    if profile is None or is_name(profile):
        return reading
    with _as_client_errors():
        return laid_over(open_profile(profile), {**reading, "profile": None})


@contextmanager
def _as_client_errors() -> Iterator[None]:
    """Raise any refusal as a `ClientError` with the same notice, so that callers have one kind to catch."""
    try:
        yield
    except RefusalError as error:
        raise ClientError(error.notice) from None


def _path(*steps: str | int) -> str:
    """Join names into a path under /v1, each escaped as one step.

    A name with a slash is refused, or `hb/versions/1` would reach another route than the one meant.
    """
    for step in map(str, steps):
        if not step.strip(".") or "/" in step:
            raise ClientError(f"{step!r} is not a name. Give letters, digits, dots, hyphens and underscores.")
    return "/v1/" + "/".join(quote(str(step), safe="", errors="replace") for step in steps)
