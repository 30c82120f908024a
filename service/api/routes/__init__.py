"""The routes, in the order in which the documentation lists them."""

from service.api.routes import events, jobs, results, service, submit

ROUTES = (*submit.routes, *jobs.routes, *results.routes, *events.routes, *service.routes)
