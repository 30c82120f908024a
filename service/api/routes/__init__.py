"""The routes, in the order in which the documentation lists them."""

from fitq.service.api.routes import downloads, events, jobs, protocols, results, service, submit

ROUTES = (
    *submit.routes,
    *jobs.routes,
    *results.routes,
    *downloads.routes,
    *protocols.routes,
    *events.routes,
    *service.routes,
)
