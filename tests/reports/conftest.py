from tests.files.conftest import fitq

__all__ = ["fitq"]
