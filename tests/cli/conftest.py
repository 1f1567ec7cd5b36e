from types import SimpleNamespace

import pytest

from app.cli.main import run


@pytest.fixture
def siglasso(capsys):
    """Runs a command in this process, checks its exit code, and gives `out` and `err`."""

    def call(*arguments, code=0):
        ended = run([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert ended == code, err
        return SimpleNamespace(out=out, err=err)

    return call
