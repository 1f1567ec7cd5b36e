"""A pytest plugin for CI: a skipped test fails the run, and `--database-only` picks the tests that use a database."""

import pytest


def pytest_addoption(parser):
    parser.addoption("--database-only", action="store_true", help="Run only the tests that use a database.")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--database-only"):
        config.hook.pytest_deselected(items=[item for item in items if "database_url" not in item.fixturenames])
        items[:] = [item for item in items if "database_url" in item.fixturenames]


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    for report in reporter.stats.get("skipped", []) if reporter else []:
        reporter.write_line(f"\nA skipped test counts as a failure: {report.nodeid}", red=True)
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
