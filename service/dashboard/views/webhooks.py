"""What a key's holder needs to receive webhooks: the secret, and the deliveries that fail."""

from flask import Blueprint, render_template

from fitq.service.api.access import caller
from fitq.service.api.backend import backend

blueprint = Blueprint("webhooks", __name__)
_ROWS = 100


@blueprint.get("/webhooks")
def show() -> str:
    webhooks = backend().store.webhooks
    return render_template(
        "webhooks.html",
        is_on=bool(backend().settings.webhook_hosts),
        secret=webhooks.secret(caller()),
        failures=webhooks.failures(caller(), _ROWS),
    )
