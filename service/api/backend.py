"""What the requests of one application share."""

from flask import Flask, current_app

from service.api.sharing import Seats
from service.api.turns import client_monitor
from service.broker import Publisher
from service.results import Results
from service.settings import Settings
from service.store import Store
from service.submission import Submissions


class Backend:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.store = Store(settings)
        self._publisher = Publisher(settings)
        self.submissions = Submissions(self.store, self._publisher, settings)
        self.results = Results(self.store, client_monitor)
        self.waiters = Seats(settings.max_waiters)

    def attach(self, app: Flask) -> None:
        app.extensions["fitq"] = self

    def close(self) -> None:
        self.store.close()
        self._publisher.close()


def backend_of(app: Flask) -> Backend:
    attached: Backend = app.extensions["fitq"]
    return attached


def backend() -> Backend:
    """That of the application which is serving this request."""
    return backend_of(current_app)
