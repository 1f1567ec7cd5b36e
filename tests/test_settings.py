import pytest

from app.errors import StartupError
from app.settings import read_settings


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("SIGLASSO_API_KEY", "secret"),
        ("SIGLASSO_DATABASE_URL", "mysql://user:secret@127.0.0.1/db"),
        ("SIGLASSO_DATABASE_URL", "secret"),
        ("SIGLASSO_ENGINE", "secret"),
    ],
)
def test_a_bad_setting_is_named_and_its_value_is_not(monkeypatch, name, value):
    monkeypatch.setenv(name, value)
    with pytest.raises(StartupError, match=name) as raised:
        read_settings()
    assert "secret" not in raised.value.detail


@pytest.mark.parametrize("scheme", ["postgres", "postgresql", "postgresql+psycopg"])
def test_each_spelling_of_a_postgresql_url_uses_the_installed_driver(monkeypatch, scheme):
    monkeypatch.setenv("SIGLASSO_DATABASE_URL", f"{scheme}://user@127.0.0.1/db")
    assert read_settings().sqlalchemy_url.drivername == "postgresql+psycopg"
