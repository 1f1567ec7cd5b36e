"""The README's commands run as they are written, and the manual's links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.conftest import API_KEY
from tools.reference import PART, PARTS, brought_up_to_date

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]


@pytest.mark.slow
def test_the_readmes_commands_work(server, tmp_path):
    """The server stands in for `make run`, on a free port, and the demo is cut short."""
    (tmp_path / ".venv").symlink_to(sys.prefix)
    (tmp_path / "models_store").mkdir()
    (tmp_path / "models_store" / "api_key").write_text(API_KEY)
    url = f"http://127.0.0.1:{server.port}"
    environment = {name: value for name, value in os.environ.items() if not name.startswith("SIGLASSO_")}
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "README.md").read_text(), re.S)
    predicted, shown = (
        subprocess.run(
            ["bash", "-euo", "pipefail", "-c", block.replace("--seconds 120", "--seconds 1")],
            cwd=tmp_path,
            env=environment | {"SIGLASSO_URL": url, "NO_PROXY": "127.0.0.1"},
            stdout=subprocess.PIPE,
            text=True,
            check=True,
        ).stdout
        for block in blocks
        if not block.startswith("make ")
    )
    assert re.search(r"```text\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[1] in predicted
    assert "http://127.0.0.1:" in shown


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere_and_every_page_is_listed():
    listed = {ROOT / "README.md"}
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = (page.parent / path).resolve() if path else page
            assert target.exists(), (page.name, path)
            assert not anchor or anchor in anchors(target), (page.name, path, anchor)
            listed |= {target} if page.parent == ROOT else set()
    assert listed >= set(PAGES)


def test_the_generated_reference_is_current():
    pages = {page.name: page.read_text() for page in PAGES if "<!-- generated" in page.read_text()}
    assert sorted(found[2] for text in pages.values() for found in PART.finditer(text)) == sorted(PARTS)
    assert [name for name, text in pages.items() if brought_up_to_date(text) != text] == [], "Run `make reference`."
