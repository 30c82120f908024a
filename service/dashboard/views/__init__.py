"""The dashboard's routes."""

from service.dashboard.views import actions, charts, downloads, jobs, new_fit, overview, session

BLUEPRINTS = tuple(
    each.blueprint for each in (overview, jobs, charts, downloads, actions, new_fit, session)
)
