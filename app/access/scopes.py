"""Who is calling, and what each route asks of them."""

from dataclasses import dataclass
from typing import Literal, get_args

ScopeName = Literal[
    "predict",
    "ingest",
    "read_patients",
    "view_patients",
    "acknowledge",
    "enter_readings",
    "manage_patients",
    "train",
    "manage_models",
    "metrics",
    "admin",
]
ALL_SCOPES: tuple[ScopeName, ...] = get_args(ScopeName)


@dataclass(frozen=True)
class Caller:
    """Whoever made a request, once authenticated, with the scopes that they hold."""

    name: str
    """The caller's name in the audit trail: key:NAME, or oidc:SUBJECT."""
    scopes: frozenset[ScopeName]
    rate_limit: int | None = None
    person: str | None = None
    """The name of someone who signed in through the identity provider."""

    @property
    def signature(self) -> str:
        """The name that is recorded when the caller acknowledges an alert or enters a reading.

        A person's is "Their Name (oidc:SUBJECT)", since two people may have one name. Any other is just `name`.
        """
        return f"{self.person} ({self.name})" if self.person else self.name


@dataclass(frozen=True)
class Policy:
    """The scopes that a route needs, and when its requests are audited."""

    any_of: tuple[ScopeName, ...] = ()
    """The caller needs one of these scopes. `admin` always passes, so with none named only an admin does."""
    also: tuple[ScopeName, ...] = ()
    """If any are named, one of these is needed too."""
    audit: Literal["before_answering", "soon", "if_refused"] = "before_answering"
    """Whether the audit entry is committed before the answer, queued, or made only when the guard refuses."""
    is_open: bool = False
    """Whether the route needs no credential."""

    def admits(self, caller: Caller) -> bool:
        """Whether the caller is an admin, or holds one of `any_of` and, if there are any, one of `also`."""
        if "admin" in caller.scopes:
            return True
        if self.also and caller.scopes.isdisjoint(self.also):
            return False
        return not caller.scopes.isdisjoint(self.any_of)

    def in_words(self) -> str:
        """The scopes that are needed, as a phrase such as "train or manage_models"."""
        return (" or ".join(self.any_of) or "admin") + (f", and {' or '.join(self.also)}" if self.also else "")


ADMIN = Policy()
_SEE: tuple[ScopeName, ...] = ("read_patients", "view_patients")
_BROWSE: tuple[ScopeName, ...] = ("predict", "train", "manage_models", *_SEE)
_ROUTES = {
    # These keep nothing, and give back only what follows from the caller's own data.
    Policy(("predict",), audit="soon"): "predict infer infer_version",
    Policy(("predict", "ingest", "train"), audit="soon"): "preview_readings",
    Policy(("predict", "ingest", "train"), audit="if_refused"): "get_code_map list_profiles get_profile",
    Policy(("ingest",)): (
        "store admit_patient transfer_patient cancel_admission cancel_transfer rename_patient describe_patient"
    ),
    Policy(("ingest", "manage_patients")): "discharge_patient cancel_discharge merge_patient unmerge_patient",
    Policy(("ingest", "enter_readings"), also=_SEE): "enter_reading correct_reading withdraw_reading",
    Policy(("ingest",), audit="if_refused"): "list_senders list_unknown_codes",
    Policy(("ingest",), also=_SEE): "list_kept_messages get_kept_message delete_kept_message read_messages_again",
    Policy(_SEE): (
        "list_patients get_patient get_trajectory list_readings get_ward list_unwatched list_alerts get_alert "
        "list_episodes get_episode stream_events"
    ),
    Policy(("read_patients", "acknowledge"), also=_SEE): "acknowledge_alert acknowledge_episode",
    Policy(("manage_models", "manage_patients"), also=_SEE): "set_patient_monitoring",
    Policy(("manage_models",), also=_SEE): "replay_rules",
    Policy(("train",)): "upload_dataset delete_dataset start_training cancel_training",
    Policy(("train",), also=_SEE): "make_dataset_of_stays",
    Policy(("train", "manage_models"), audit="if_refused"): "list_datasets get_dataset list_trainings get_training",
    Policy(("train", "manage_models")): "evaluate_version get_artifact",
    Policy(("manage_models",)): (
        "change_model delete_model load_version delete_version recalibrate_version set_alias delete_alias "
        "roll_back_alias set_monitoring"
    ),
    Policy(_BROWSE, audit="soon"): (
        "list_models get_model list_versions get_version get_report get_alias get_alias_history get_performance "
        "get_monitoring list_rules server_metadata model_metadata version_metadata model_ready version_ready"
    ),
    Policy(("metrics",), audit="if_refused"): "get_metrics",
    Policy(ALL_SCOPES, audit="if_refused"): "get_caller get_display",
    Policy(is_open=True, audit="if_refused"): "get_sign_in_methods begin_sign_in",
    Policy(is_open=True): "finish_sign_in",
    Policy(ALL_SCOPES): "sign_in sign_out",
    ADMIN: (
        "erase_patient set_code_map set_profile delete_profile create_key list_keys revoke_key search_audit "
        "create_webhook list_webhooks get_webhook replace_webhook delete_webhook send_test_event list_deliveries "
        "resend_deliveries"
    ),
}
POLICIES = {name: policy for policy, names in _ROUTES.items() for name in names.split()}
"""Each route's policy, by the name of its function. A route that is not here is for admins."""
