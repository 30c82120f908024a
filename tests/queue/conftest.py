import pytest

from tests.harness import wait_until
from tests.harness.deployment import VARIABLES, Deployment
from tests.harness.receiver import Receiver
from tests.harness.stream import Stream


@pytest.fixture
def site(install, backend):
    return install(backend)


@pytest.fixture
def store(site):
    return site.store


@pytest.fixture(scope="module")
def deployment(install_for_module, backend):
    with Receiver() as receiver:
        yield Deployment(install_for_module(backend, **VARIABLES), receiver)


@pytest.fixture
def stream(deployment):
    """Jobs arrive throughout the test, and each must then have its result, event and webhook."""
    with Stream(deployment, pause=0.15) as stream:
        wait_until(lambda: stream.accepted, "the first job")
        yield stream
    assert stream.audit().faults == {}
    assert set(stream.answers) <= {202, 503, None}
