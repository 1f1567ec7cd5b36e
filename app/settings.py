"""The service's settings, read from SIGLASSO_* environment variables."""

from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict
from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from app.errors import StartupError
from app.formats.options import ZoneName
from app.model.settings import Engine

MEBIBYTE = 2**20
MIN_KEY_LENGTH = 16

SigningAlgorithm = Literal["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA"]


def require_private_url(url: str) -> str:
    """Whoever could change a provider's keys in transit could sign in as anyone."""
    parts = urlsplit(url)
    if parts.scheme != "https" and not (parts.scheme == "http" and parts.hostname in ("127.0.0.1", "::1", "localhost")):
        raise ValueError("give an https:// URL")
    return url


PrivateUrl = Annotated[str, AfterValidator(require_private_url)]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="SIGLASSO_", env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    home: Path = Field(Path("models_store"), description="Folder of the SQLite database and of model files to load.")
    database_url: SecretStr | None = Field(None, description="A PostgreSQL URL, to use instead of SQLite.")
    api_key: SecretStr | None = Field(None, description="The admin key; unset, one is made and kept in the home.")
    engine: Engine = Field("numba", description="What computes signatures.")
    max_upload_bytes: int = Field(512 * MEBIBYTE, gt=0, description="The largest data set file.")
    max_predict_bytes: int = Field(64 * MEBIBYTE, gt=0, description="The largest prediction request.")
    max_unpacked_bytes: int = Field(1024 * MEBIBYTE, gt=0, description="The most that a compressed file may hold.")
    timezone: ZoneName | None = Field(None, description="The zone of times that have none.")
    patient_id_type: str | None = Field(None, description="The type of HL7 PID-3 identifier to use.")
    patient_id_authority: str | None = Field(None, description="Its assigning authority.")
    stay_gap_hours: float = Field(72, ge=1, le=100_000, description="A silence longer than this ends a stay.")
    retention_days: float | None = Field(None, gt=0, le=36_500, description="Erase stays this long after their end.")
    max_readings: int = Field(50_000_000, gt=0, description="The most rows in one file.")
    rate_limit_per_minute: int = Field(60_000, gt=0, description="Requests per key, in each process.")
    audit_key: SecretStr | None = Field(None, description="Seals the audit trail. Keep it out of the database.")
    oidc_issuer: PrivateUrl | None = Field(None, description="The identity provider whose tokens are taken.")
    oidc_audience: str | None = Field(None, description="The audience that they must name.")
    oidc_jwks_url: PrivateUrl | None = Field(None, description="Its keys; by default found by discovery.")
    oidc_algorithms: list[SigningAlgorithm] = Field(["RS256"], min_length=1, description="How they may be signed.")
    oidc_claim: str = Field("roles", description="The claim that holds roles, groups or scopes.")
    oidc_scopes: dict[str, list[str]] = Field({}, description="The scopes that each of its values grants.")

    @field_validator("home")
    @classmethod
    def _make_absolute(cls, home: Path) -> Path:
        return home.expanduser().resolve()

    @field_validator("database_url")
    @classmethod
    def _require_postgresql(cls, url: SecretStr | None) -> SecretStr | None:
        try:
            if url is None or make_url(url.get_secret_value()).get_backend_name() in ("postgresql", "postgres"):
                return url
        except (ArgumentError, ValueError):
            pass
        raise ValueError("give postgresql://USER:PASSWORD@HOST:PORT/DATABASE, or leave it unset to use SQLite")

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
    def sqlite_file(self) -> Path:
        return self.home / "siglasso.db"

    @property
    def sqlalchemy_url(self) -> URL:
        if self.database_url is None:
            return URL.create("sqlite", database=str(self.sqlite_file))
        return make_url(self.database_url.get_secret_value()).set(drivername="postgresql+psycopg")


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
