"""A pytest plugin for CI: a skipped test fails the run, and `--second-database` picks the tests for PostgreSQL."""

import pytest


def pytest_addoption(parser):
    parser.addoption("--second-database", action="store_true", help="Run only the tests that use a database.")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--second-database"):
        config.hook.pytest_deselected(items=[item for item in items if not _depends_on_the_database(item)])
        items[:] = filter(_depends_on_the_database, items)


def _depends_on_the_database(item):
    return "database_url" in item.fixturenames or item.get_closest_marker("postgresql")


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    for report in reporter.stats.get("skipped", []) if reporter else []:
        reporter.write_line(f"\nA skipped test counts as a failure: {report.nodeid}", red=True)
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
