import json
import logging

import pytest

from fitq.service.logs import configure_logging, log_context
from fitq.service.settings import Settings

log = logging.getLogger("fitq.worker.test")


@pytest.fixture(autouse=True)
def _restore_logging():
    handlers, level = logging.root.handlers[:], logging.root.level
    yield
    logging.root.handlers[:], logging.root.level = handlers, level
    logging.captureWarnings(False)


def test_a_line_is_json_with_the_fields_of_its_context(capsys):
    configure_logging(Settings(log_format="json"))
    with log_context(job_id="7"):
        log.info("one\ntwo \ud800", extra={"seconds": 1.5})
    log.info("outside")
    inside, outside = map(json.loads, capsys.readouterr().err.splitlines())
    assert (inside["job_id"], inside["seconds"], inside["level"]) == ("7", 1.5, "info")
    assert inside["message"].startswith("one\ntwo")
    assert "job_id" not in outside


def test_text_cannot_forge_a_line_or_command_the_terminal(capsys):
    configure_logging(Settings(log_format="text"))
    log.warning("failed", extra={"error": "x\nERROR forged \x1b[2J"})
    (line,) = capsys.readouterr().err.splitlines()
    assert line.endswith(r"failed error=x\nERROR forged \x1b[2J")
