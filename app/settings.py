"""The service's settings, read from SIGLASSO_* environment variables. Their docstrings are in the manual."""

import re
from datetime import timedelta
from ipaddress import IPv4Address
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    Field,
    FilePath,
    IPvAnyAddress,
    IPvAnyNetwork,
    SecretStr,
    ValidationError,
    ValidationInfo,
    field_validator,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict
from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from app.errors import StartupError
from siglasso.formats.bytes.strict_json import fault_in_words
from siglasso.formats.options import ZoneName
from siglasso.model.settings import STAY_GAP_HOURS, Engine

MEBIBYTE = 2**20
MIN_KEY_LENGTH = 16

SigningAlgorithm = Literal["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA"]


def require_private_url(url: str) -> str:
    """Return the URL if it is HTTPS or on loopback, and otherwise raise a ValueError.

    Whoever could change a provider's keys in transit could sign in as anyone.
    """
    parts = urlsplit(url)
    if parts.scheme != "https" and not (parts.scheme == "http" and parts.hostname in ("127.0.0.1", "::1", "localhost")):
        raise ValueError("give an https:// URL")
    return url


def _require_origin(origin: str) -> str:
    """Return a web origin, or raise a ValueError unless it is a scheme, a lower-case host and at most a port."""
    if not re.fullmatch(r"https?://([a-z0-9._-]+|\[[0-9a-f:]+\])(:[0-9]{1,5})?", origin):
        raise ValueError("give https://HOST or https://HOST:PORT in lower case, with no path or wildcard")
    return origin


PrivateUrl = Annotated[str, AfterValidator(require_private_url)]
Origin = Annotated[str, AfterValidator(_require_origin)]


class Settings(BaseSettings):
    """The service's settings. Each field is read from the environment variable SIGLASSO_ and its name in capitals."""

    model_config = SettingsConfigDict(
        env_prefix="SIGLASSO_",
        env_ignore_empty=True,
        frozen=True,
        hide_input_in_errors=True,
        use_attribute_docstrings=True,
    )

    home: Path = Path("models_store")
    """This folder holds the SQLite database, the first key and model files to load."""
    database_url: SecretStr | None = None
    """A `postgresql://` URL replaces SQLite."""
    queue_database_url: SecretStr | None = None
    """Trainings reach the same database by this URL, past any pooler."""
    database_stall_seconds: float = Field(30, ge=1, le=3600)
    """A frozen process loses its PostgreSQL locks after this long."""
    api_key: SecretStr | None = None
    """This is the first admin key. Without it, one is made and kept in the home."""
    engine: Engine = "numba"
    """Signatures are computed by `numba` or by `iisignature`."""
    run_trainings: bool = True
    """With false, trainings are left to `siglasso worker`."""
    max_upload_bytes: int = Field(512 * MEBIBYTE, gt=0)
    """No data set file may be larger."""
    large_uploads_at_once: int = Field(2, gt=0)
    """Each process reads this many packed or large files at a time."""
    max_predict_bytes: int = Field(64 * MEBIBYTE, gt=0)
    """No request for a prediction, or with live readings, may be larger."""
    max_unpacked_bytes: int = Field(1024 * MEBIBYTE, gt=0)
    """No compressed file may hold more."""
    timezone: ZoneName | None = None
    """Times with no zone, and the texts of alerts, are in this zone. By default it is UTC."""
    haemoglobin_unit: Literal["g/dL", "g/L", "mmol/L"] = "g/dL"
    """The pages and alerts can show `g/L` or `mmol/L` instead. The API's numbers do not change."""
    patient_id_type: str | None = None
    """The HL7 identifier of this type names the patient."""
    patient_id_authority: str | None = None
    """The HL7 identifier from this authority names the patient."""
    zone_from: Literal["message", "timezone"] | None = None
    """With `timezone`, an HL7 time with no zone ignores the offset in MSH-7."""
    same_authorities: Annotated[list[str], NoDecode] = []
    """These authorities give out one series of patient numbers."""
    store_names: bool = False
    """With true, patients' names are stored."""
    keep_messages_days: float = Field(7, ge=0, le=365)
    """Messages that could not be used in full are kept this long."""
    stay_gap_hours: float = Field(STAY_GAP_HOURS, ge=1, le=100_000)
    """A longer silence ends a stay, on the ward and in training."""
    retention_days: float | None = Field(None, gt=0, le=36_500)
    """A stay is erased this long after its end. By default none is."""
    history_after_hours: float = Field(24, ge=24, le=8760)
    """A result that is older when it arrives is history."""
    remind_after_minutes: float = Field(15, gt=0, le=1440)
    """An unacknowledged high alert is sent again this often."""
    quiet_vitals_hours: float = Field(2, gt=0, le=8760)
    """The site alerts when nobody's vital signs have come for this long."""
    quiet_results_hours: float = Field(12, gt=0, le=8760)
    """The site alerts when no laboratory result has come for this long."""
    event_stream_seconds: float = Field(300, gt=0, le=3600)
    """An event stream ends after this long."""
    webhook_hosts: Annotated[list[str], NoDecode] = []
    """Webhooks may go only to these, each written as HOST or HOST:PORT."""
    webhook_timeout_seconds: float = Field(10, gt=0, le=60)
    """An attempt at a delivery may take this long."""
    max_readings: int = Field(50_000_000, gt=0)
    """No file may have more rows."""
    body_timeout_seconds: float = Field(30, gt=0, le=3600)
    """A request is refused if its body stops for this long."""
    trusted_proxies: Annotated[list[IPvAnyNetwork], NoDecode] = []
    """Only these addresses and networks may set the X-Forwarded headers."""
    cors_origins: Annotated[list[Origin], NoDecode] = []
    """Pages from these origins may call the API."""
    rate_limit_per_minute: int = Field(60_000, gt=0)
    """Each process takes this many requests from one key."""
    audit_key: SecretStr | None = None
    """This secret seals the audit trail."""
    oidc_issuer: PrivateUrl | None = None
    """This HTTPS URL turns on your identity provider."""
    oidc_audience: str | None = None
    """Tokens that name this audience are taken in place of a key."""
    oidc_jwks_url: PrivateUrl | None = None
    """The provider's keys are here. By default they are found by discovery."""
    oidc_algorithms: list[SigningAlgorithm] = Field(["RS256"], min_length=1)
    """Tokens may be signed in these ways, given as JSON."""
    oidc_claim: str = "roles"
    """This claim holds the roles. Dots reach inside it, as in `realm_access.roles`."""
    oidc_scopes: dict[str, list[str]] = {}
    """This JSON gives the scopes that each role grants."""
    oidc_client_id: str | None = None
    """This turns on signing in to the pages through the provider."""
    oidc_client_secret: SecretStr | None = None
    """A public client leaves this unset."""
    oidc_request_scope: str = "openid profile"
    """Signing in asks the provider for these scopes."""
    mllp_host: IPvAnyAddress = IPv4Address("127.0.0.1")
    """The MLLP listener binds this address."""
    mllp_allowed_senders: Annotated[list[IPvAnyNetwork], NoDecode] = []
    """Only these addresses and networks may connect."""
    mllp_tls_certificate: FilePath | None = None
    """This PEM file turns on TLS."""
    mllp_tls_key: FilePath | None = None
    """This file holds its unencrypted key, unless the first does."""
    mllp_tls_client_ca: FilePath | None = None
    """A sender must show a certificate that one of these signed."""
    mllp_max_frame_bytes: int = Field(MEBIBYTE, ge=1024, le=16 * MEBIBYTE)
    """No message may be larger."""
    mllp_frame_timeout_seconds: float = Field(30, gt=0, le=3600)
    """A sender has this long to finish a message."""
    mllp_max_connections: int = Field(64, gt=0, le=1000)
    """Each process keeps at most this many connections."""
    mllp_decimal: Literal["point", "comma"] | None = None
    """With `comma`, a value such as 9,1 is read."""
    mllp_enhanced_acknowledgement: bool = False
    """With true, MSH-15 and MSH-16 are honoured."""
    # After the other MLLP fields, so that its validator sees them.
    mllp_port: int | None = Field(None, ge=1, le=65_535)
    """This turns the MLLP listener on."""

    @field_validator("mllp_allowed_senders", "trusted_proxies", "cors_origins", "same_authorities", mode="before")
    @classmethod
    def _split_at_commas(cls, given: object) -> object:
        return [item.strip() for item in given.split(",")] if isinstance(given, str) else given

    @field_validator("mllp_port")
    @classmethod
    def _require_known_senders(cls, port: int | None, info: ValidationInfo) -> int | None:
        """Refuse an MLLP listener that anyone on the network could reach, or whose TLS files are incomplete.

        MLLP has no keys, so whoever can connect can store results.
        """
        if port is None:
            return None
        host, allowed, client_ca = map(info.data.get, ("mllp_host", "mllp_allowed_senders", "mllp_tls_client_ca"))
        if (client_ca or info.data.get("mllp_tls_key")) and not info.data.get("mllp_tls_certificate"):
            raise ValueError("TLS needs SIGLASSO_MLLP_TLS_CERTIFICATE too")
        restricted = allowed and all(network.prefixlen for network in allowed)
        if host and not (host.is_loopback or client_ca or restricted):
            raise ValueError(
                "to listen beyond loopback, set SIGLASSO_MLLP_TLS_CLIENT_CA, "
                "or SIGLASSO_MLLP_ALLOWED_SENDERS to less than every address"
            )
        return port

    @field_validator("home")
    @classmethod
    def _make_absolute(cls, home: Path) -> Path:
        return home.expanduser().resolve()

    @field_validator("database_url", "queue_database_url")
    @classmethod
    def _require_postgresql(cls, url: SecretStr | None) -> SecretStr | None:
        try:
            if url is None or make_url(url.get_secret_value()).get_backend_name() in ("postgresql", "postgres"):
                return url
        except (ArgumentError, ValueError):
            pass
        raise ValueError("give postgresql://USER:PASSWORD@HOST:PORT/DATABASE, or leave it unset")

    @field_validator("webhook_hosts", mode="before")
    @classmethod
    def _split_hosts(cls, given: str | list[str]) -> list[str]:
        """Make a list of hosts in lower case from text with commas, refusing any that is not HOST or HOST:PORT."""
        hosts = [host.strip().lower() for host in (given.split(",") if isinstance(given, str) else given)]
        if not all(re.fullmatch(r"([a-z0-9._-]+|\[[0-9a-f:]+\])(:[0-9]{1,5})?", host) for host in hosts):
            raise ValueError("give HOST or HOST:PORT, with commas between, and no scheme, path or wildcard")
        return hosts

    @field_validator("api_key")
    @classmethod
    def _require_usable_key(cls, key: SecretStr | None) -> SecretStr | None:
        if key is not None and not is_usable_key(key.get_secret_value()):
            raise ValueError(f"give at least {MIN_KEY_LENGTH} visible ASCII characters, or leave it unset")
        return key

    @property
    def audit_secret(self) -> str:
        """The audit key as plain text, which is empty if none is set."""
        return self.audit_key.get_secret_value() if self.audit_key else ""

    @property
    def remind_after(self) -> timedelta:
        return timedelta(minutes=self.remind_after_minutes)

    @property
    def sqlite_file(self) -> Path:
        return self.home / "siglasso.db"

    @property
    def sqlalchemy_url(self) -> URL:
        """The URL of the service's database: PostgreSQL's if one is set, and otherwise the SQLite file in the home."""
        if self.database_url is None:
            return URL.create("sqlite", database=str(self.sqlite_file))
        return postgresql_url(self.database_url)


def postgresql_url(written: SecretStr) -> URL:
    """Parse a setting's PostgreSQL URL, and make it name the psycopg driver."""
    return make_url(written.get_secret_value()).set(drivername="postgresql+psycopg")


def is_usable_key(key: str) -> bool:
    """Whether a key is long enough, and can be sent in a header."""
    return len(key) >= MIN_KEY_LENGTH and all("!" <= character <= "~" for character in key)


def read_settings() -> Settings:
    """Read the settings from the environment. A bad one raises a StartupError that names its variable."""
    try:
        return Settings()
    except ValidationError as error:
        faults = (f"SIGLASSO_{str(fault['loc'][0]).upper()}: {fault_in_words(fault)}." for fault in error.errors())
        raise StartupError(" ".join(faults)) from None
