"""What the requests of one application share."""

from flask import Flask, current_app

from fitq.service.api.turns import Seats, client_monitor
from fitq.service.broker import Publisher
from fitq.service.results import Results
from fitq.service.settings import Settings
from fitq.service.store import Store
from fitq.service.submission import Protocols, Submissions


class Backend:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.store = Store(settings)
        self._publisher = Publisher(settings)
        self.submissions = Submissions(self.store, self._publisher, settings)
        self.protocols = Protocols(self.store, settings)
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
    """Give the backend of the application that is serving this request."""
    return backend_of(current_app)
