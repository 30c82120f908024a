"""The dashboard's routes."""

from fitq.service.dashboard.views import (
    actions,
    charts,
    jobs,
    new_fit,
    overview,
    protocols,
    session,
)

BLUEPRINTS = tuple(
    each.blueprint for each in (overview, jobs, charts, actions, new_fit, protocols, session)
)
