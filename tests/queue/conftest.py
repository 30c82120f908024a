import pytest


@pytest.fixture
def site(install, backend):
    return install(backend)


@pytest.fixture
def store(site):
    return site.store
