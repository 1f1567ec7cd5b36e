"""A pytest plugin for CI: a skipped test fails the run, and `--second-database` picks the tests for PostgreSQL."""

import pytest

# These are about HTTP, formats, rules or processes. Other tests run their queries on PostgreSQL.
SAME_ON_ANY_DATABASE = (
    "tests/access/test_access.py",
    "tests/access/test_audit.py::test_the_command_exits",
    "tests/access/test_oidc.py",
    "tests/access/test_scopes.py::test_every_route_refuses",
    "tests/alerts/test_alerts.py",
    "tests/alerts/test_any_sequence.py",
    "tests/alerts/test_guarantees.py",
    "tests/alerts/test_rules.py",
    "tests/cli/test_serve.py",
    "tests/cli/test_without_a_service.py",
    "tests/feeds/mllp/",
    "tests/feeds/test_cases.py",
    "tests/patients/readings/test_changing_results.py::test_any_order",
    "tests/feeds/webhooks/test_webhooks.py::test_a_delivery_under_way",
    "tests/http/",
    "tests/inference/",
    "tests/library/",
    "tests/operations/test_processes.py::test_a_server_on_tls",
    "tests/prediction/",
    "tests/test_manual.py",
    "tests/training/test_durability.py",
    "tests/training/test_routes.py::test_a_training_makes_a_version",
    "tests/training/test_routes.py::test_cancelling_kills",
    "tests/training/test_routes.py::test_the_same_readings",
    "tests/ward/state/test_bleeding.py",
    "tests/ward/state/test_dense_signals.py",
    "tests/patients/series/test_packed_levels.py::test_the_live_estimate_is_predicts_after_late",
    "tests/patient_admin/test_trajectory.py",
)


def pytest_addoption(parser):
    parser.addoption("--second-database", action="store_true", help="Run only the tests that PostgreSQL adds to.")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--second-database"):
        config.hook.pytest_deselected(items=[item for item in items if not _depends_on_the_database(item)])
        items[:] = filter(_depends_on_the_database, items)


def _depends_on_the_database(item):
    uses_one = "database_url" in item.fixturenames and not item.nodeid.startswith(SAME_ON_ANY_DATABASE)
    uses_one = uses_one and not item.name.endswith("[mllp]")  # Its twin sends the same by HTTP.
    return uses_one or item.get_closest_marker("postgresql")


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    for report in reporter.stats.get("skipped", []) if reporter else []:
        reporter.write_line(f"\nA skipped test counts as a failure: {report.nodeid}", red=True)
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
