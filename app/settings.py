"""The service's settings, read from SIGLASSO_* environment variables."""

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
from siglasso.formats.options import ZoneName
from siglasso.model.settings import Engine

MEBIBYTE = 2**20
MIN_KEY_LENGTH = 16

SigningAlgorithm = Literal["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA"]


def require_private_url(url: str) -> str:
    """Whoever could change a provider's keys in transit could sign in as anyone."""
    parts = urlsplit(url)
    if parts.scheme != "https" and not (parts.scheme == "http" and parts.hostname in ("127.0.0.1", "::1", "localhost")):
        raise ValueError("give an https:// URL")
    return url


def _require_origin(origin: str) -> str:
    if not re.fullmatch(r"https?://([a-z0-9._-]+|\[[0-9a-f:]+\])(:[0-9]{1,5})?", origin):
        raise ValueError("give https://HOST or https://HOST:PORT in lower case, with no path or wildcard")
    return origin


PrivateUrl = Annotated[str, AfterValidator(require_private_url)]
Origin = Annotated[str, AfterValidator(_require_origin)]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="SIGLASSO_", env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    home: Path = Field(Path("models_store"), description="Folder of the SQLite database and of model files to load.")
    database_url: SecretStr | None = Field(None, description="A PostgreSQL URL, to use instead of SQLite.")
    queue_database_url: SecretStr | None = Field(None, description="The same database, past any pooler, for trainings.")
    database_stall_seconds: float = Field(30, ge=1, le=3600, description="How long a frozen process keeps its locks.")
    api_key: SecretStr | None = Field(None, description="The admin key; unset, one is made and kept in the home.")
    engine: Engine = Field("numba", description="What computes signatures.")
    run_trainings: bool = Field(True, description="False leaves trainings to `siglasso worker`.")
    max_upload_bytes: int = Field(512 * MEBIBYTE, gt=0, description="The largest data set file.")
    large_uploads_at_once: int = Field(2, gt=0, description="How many each process reads at a time.")
    max_predict_bytes: int = Field(64 * MEBIBYTE, gt=0, description="The largest prediction request.")
    max_unpacked_bytes: int = Field(1024 * MEBIBYTE, gt=0, description="The most that a compressed file may hold.")
    timezone: ZoneName | None = Field(None, description="The zone of times that have none.")
    haemoglobin_unit: Literal["g/dL", "g/L", "mmol/L"] = Field("g/dL", description="In the pages and in alerts' texts.")
    patient_id_type: str | None = Field(None, description="The type of HL7 PID-3 identifier to use.")
    patient_id_authority: str | None = Field(None, description="Its assigning authority.")
    zone_from: Literal["message", "timezone"] | None = Field(None, description="For HL7 times that have no zone.")
    same_authorities: Annotated[list[str], NoDecode] = Field([], description="Those that share one series of numbers.")
    store_names: bool = Field(False, description="Whether patients' names are kept.")
    keep_messages_days: float = Field(7, ge=0, le=365, description="How long what could not be used is kept.")
    stay_gap_hours: float = Field(72, ge=1, le=100_000, description="A silence longer than this ends a stay.")
    retention_days: float | None = Field(None, gt=0, le=36_500, description="Erase stays this long after their end.")
    history_after_hours: float = Field(24, ge=24, le=8760, description="A result this old on arrival is history.")
    remind_after_minutes: float = Field(15, gt=0, le=1440, description="Send an unacknowledged high alert again.")
    quiet_vitals_hours: float = Field(2, gt=0, le=8760, description="Alert when no one's vitals come for this long.")
    quiet_results_hours: float = Field(12, gt=0, le=8760, description="The same for laboratory results.")
    event_stream_seconds: float = Field(300, gt=0, le=3600, description="How long an event stream stays open.")
    webhook_hosts: Annotated[list[str], NoDecode] = Field([], description="The hosts that webhooks may go to.")
    webhook_timeout_seconds: float = Field(10, gt=0, le=60, description="The longest attempt at a delivery.")
    max_readings: int = Field(50_000_000, gt=0, description="The most rows in one file.")
    body_timeout_seconds: float = Field(30, gt=0, le=3600, description="The longest silence within a request's body.")
    trusted_proxies: Annotated[list[IPvAnyNetwork], NoDecode] = Field([], description="Whose X-Forwarded-* count.")
    cors_origins: Annotated[list[Origin], NoDecode] = Field([], description="The web origins that may call.")
    rate_limit_per_minute: int = Field(60_000, gt=0, description="Requests per key, in each process.")
    audit_key: SecretStr | None = Field(None, description="Seals the audit trail. Keep it out of the database.")
    oidc_issuer: PrivateUrl | None = Field(None, description="The identity provider whose tokens are taken.")
    oidc_audience: str | None = Field(None, description="The audience that they must name.")
    oidc_jwks_url: PrivateUrl | None = Field(None, description="Its keys; by default found by discovery.")
    oidc_algorithms: list[SigningAlgorithm] = Field(["RS256"], min_length=1, description="How they may be signed.")
    oidc_claim: str = Field("roles", description="The claim that holds roles, groups or scopes.")
    oidc_scopes: dict[str, list[str]] = Field({}, description="The scopes that each of its values grants.")
    oidc_client_id: str | None = Field(None, description="Turns on signing in to the pages through the provider.")
    oidc_client_secret: SecretStr | None = Field(None, description="Unless the provider has it as a public client.")
    oidc_request_scope: str = Field("openid profile", description="What signing in asks the provider for.")
    mllp_host: IPvAnyAddress = Field(IPv4Address("127.0.0.1"), description="The address of the MLLP listener.")
    mllp_allowed_senders: Annotated[list[IPvAnyNetwork], NoDecode] = Field([], description="Addresses and networks.")
    mllp_tls_certificate: FilePath | None = Field(None, description="The listener's certificate chain, as PEM.")
    mllp_tls_key: FilePath | None = Field(None, description="Its key, unless that file holds it.")
    mllp_tls_client_ca: FilePath | None = Field(None, description="Who must have signed a sender's certificate.")
    mllp_max_frame_bytes: int = Field(MEBIBYTE, ge=1024, le=16 * MEBIBYTE, description="The largest message.")
    mllp_frame_timeout_seconds: float = Field(30, gt=0, le=3600, description="The time to finish a frame in.")
    mllp_max_connections: int = Field(64, gt=0, le=1000, description="Open connections, in each process.")
    mllp_decimal: Literal["point", "comma"] | None = Field(None, description="The decimal mark of results.")
    mllp_enhanced_acknowledgement: bool = Field(False, description="Whether MSH-15 and MSH-16 are honoured.")
    # After the other MLLP fields, so that its validator sees them.
    mllp_port: int | None = Field(None, ge=1, le=65_535, description="Turns the MLLP listener on.")

    @field_validator("mllp_allowed_senders", "trusted_proxies", "cors_origins", "same_authorities", mode="before")
    @classmethod
    def _split_at_commas(cls, given: object) -> object:
        return [item.strip() for item in given.split(",")] if isinstance(given, str) else given

    @field_validator("mllp_port")
    @classmethod
    def _require_known_senders(cls, port: int | None, info: ValidationInfo) -> int | None:
        """MLLP has no keys, so whoever can connect can store results."""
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
        return self.audit_key.get_secret_value() if self.audit_key else ""

    @property
    def remind_after(self) -> timedelta:
        return timedelta(minutes=self.remind_after_minutes)

    @property
    def sqlite_file(self) -> Path:
        return self.home / "siglasso.db"

    @property
    def sqlalchemy_url(self) -> URL:
        if self.database_url is None:
            return URL.create("sqlite", database=str(self.sqlite_file))
        return postgresql_url(self.database_url)


def postgresql_url(written: SecretStr) -> URL:
    return make_url(written.get_secret_value()).set(drivername="postgresql+psycopg")


def is_usable_key(key: str) -> bool:
    """Whether a key is long enough, and can be sent in a header."""
    return len(key) >= MIN_KEY_LENGTH and all("!" <= character <= "~" for character in key)


def read_settings() -> Settings:
    """The environment's settings; a bad one is reported by the name of its variable."""
    try:
        return Settings()
    except ValidationError as error:
        faults = (
            f"SIGLASSO_{str(fault['loc'][0]).upper()}: {fault['msg'].removeprefix('Value error, ')}."
            for fault in error.errors()
        )
        raise StartupError(" ".join(faults)) from None
