import pytest
from typer import Typer
from typer.testing import CliRunner

from app.cli.simulate import simulate


@pytest.fixture(scope="session")
def ward_csv():
    command = Typer()
    command.command()(simulate)
    return CliRunner().invoke(command, ["--patients", "30"], catch_exceptions=False).stdout
