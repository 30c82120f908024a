"""The routes, in the order in which the documentation lists them."""

from service.api.routes import jobs, results, service, submit

ROUTES = (*submit.routes, *jobs.routes, *results.routes, *service.routes)
