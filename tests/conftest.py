"""Fixtures that run the real service, and the rule that CI skips nothing.

`install(backend, **variables)` makes an `Installation` that lasts for one test, and
`install_for_module` one that lasts for the file. `backend` runs a test on both back ends.
"""

import os
from contextlib import ExitStack, contextmanager

import pytest

BACKENDS = ("embedded", "redis+postgresql")


_COSTLY = {"browser", "server", "install", "install_for_module", "postgres", "backend"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A test that starts a server or a browser is slow, whether or not it says so."""
    for item in items:
        if _COSTLY.intersection(item.fixturenames):
            item.add_marker(pytest.mark.slow)


def _fail_if_skipped(report):
    if report.skipped and os.environ.get("CI") == "true" and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"Nothing may be skipped under CI=true. {report.longrepr[2]}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_if_skipped((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_if_skipped((yield))


@pytest.fixture(scope="module", params=BACKENDS)
def backend(request):
    return request.param


@contextmanager
def _skipping_if_missing():
    # The harness is imported on use: the solver's tests need none of the service.
    from tests.harness import MissingProgram

    try:
        yield
    except MissingProgram as missing:
        pytest.skip(str(missing))


@pytest.fixture(scope="session")
def postgres():
    from tests.harness import PostgresServer

    with _skipping_if_missing(), PostgresServer() as server:
        yield server


def _installer(request, tmp_path_factory):
    from tests.harness import Installation

    def install(backend="embedded", **variables):
        # An earlier test may have left the shared server stopped or frozen.
        postgres = request.getfixturevalue("postgres").start() if backend != "embedded" else None
        with _skipping_if_missing():
            installation = Installation(tmp_path_factory.mktemp("fitq"), postgres, **variables)
        stack.callback(_show_logs, installation)
        return stack.enter_context(installation)

    with ExitStack() as stack:
        yield install


def _show_logs(installation):
    """pytest prints this only for a test that failed."""
    for process in installation.processes:
        print(f"--- {process.log_file}\n{process.log[-6000:]}")


@pytest.fixture
def install(request, tmp_path_factory):
    yield from _installer(request, tmp_path_factory)


@pytest.fixture(scope="module")
def install_for_module(request, tmp_path_factory):
    yield from _installer(request, tmp_path_factory)
