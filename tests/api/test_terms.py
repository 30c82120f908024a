"""A job whose fit chose its own size is read back at that size."""

from pathlib import Path

import numpy as np
import pytest

from fitq.service.schemas.results import FitResultSchema
from tests.api.answers import address, faults, finished, read

SPECTRUM = (Path(__file__).parents[2] / "examples/spectrum.csv").read_bytes()


def upload(client, **query):
    query = {"model": "gaussians", "baseline": "spline", "wait": 60, **query}
    headers = {"Content-Type": "text/csv"}
    return client.post("/v1/fits", params=query, content=SPECTRUM, headers=headers)


def test_a_counted_spectrum_is_read_back(client):
    job = finished(upload(client, terms="auto"))
    result = job["result"]
    assert result["terms"]["count"] == 7
    assert set(result) <= set(FitResultSchema().fields)
    assert len(read(client, job, "components")["components"]) == 8
    lines = client.get(address(job, "residuals.csv")).content.decode("utf-8-sig").splitlines()
    residuals = np.genfromtxt(lines, delimiter=",", names=True)["residual"]
    assert residuals @ residuals == pytest.approx(result["statistics"]["rss"])
    page = client.get(f"/jobs/{job['id']}").text
    assert "The data support 7 terms" in page
    assert "FWHM" in page
    assert read(client, job, "request")["model"]["terms"] == "auto"


def test_terms_are_a_number_or_auto(client):
    assert "auto" in faults(upload(client, terms="many"))["model.terms"]
