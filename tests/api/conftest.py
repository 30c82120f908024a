"""Servers that the tests of the API share. A test that changes a server starts its own."""

import pytest

from tests.harness import Installation, MissingProgram


@pytest.fixture(scope="package")
def server(tmp_path_factory):
    """`fitq serve` as it comes: embedded, with no keys."""
    with Installation(tmp_path_factory.mktemp("embedded")) as installation:
        yield installation.serve(workers=2)


@pytest.fixture(scope="package")
def production(tmp_path_factory, postgres):
    """The same on Redis and PostgreSQL, with two API processes."""
    try:
        installation = Installation(tmp_path_factory.mktemp("production"), postgres.start())
    except MissingProgram as missing:
        pytest.skip(str(missing))
    with installation:
        yield installation.serve(workers=2, FITQ_API_PROCESSES=2)


@pytest.fixture(scope="package")
def client(server):
    return server.client


@pytest.fixture
def either(request, backend):
    """The client of each back end in turn."""
    return request.getfixturevalue("server" if backend == "embedded" else "production").client
