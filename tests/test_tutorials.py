"""Each tutorial runs as it is written, and prints the lines that it shows."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from tests.conftest import free_port

pytestmark = pytest.mark.slow

TUTORIALS = Path(__file__).parents[1] / "docs" / "tutorials"


def blocks(page, language):
    return "".join(re.findall(rf"```{language}\n(.*?)```", page, re.S))


def run(command, folder):
    """With whatever it left running in the background ended."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("SIGLASSO_")}
    environment |= {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "no_proxy": "127.0.0.1"}
    with (
        (folder / "output").open("w") as output,
        subprocess.Popen(command, cwd=folder, env=environment, stdout=output, start_new_session=True) as process,
    ):
        try:
            assert process.wait(240) == 0
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGTERM)
    return (folder / "output").read_text()


@pytest.mark.parametrize(
    ("name", "made"), [("spreadsheet", "bed.png"), ("hl7-feed", "service.log"), ("own-patients", "model.json")]
)
def test_a_tutorial(name, made, tmp_path):
    page = (TUTORIALS / f"{name}.md").read_text()
    for port in ("8000", "9000", "2575"):
        page = re.sub(rf"\b{port}\b", str(free_port()), page)
    printed = run(["bash", "-euo", "pipefail", "-c", blocks(page, "sh")], tmp_path)
    printed += run([sys.executable, "-c", blocks(page, "python")], tmp_path)
    lines = [line.split() for line in printed.splitlines()]
    assert [shown for shown in blocks(page, "text").splitlines() if shown.split() not in lines] == []
    assert (tmp_path / made).stat().st_size
