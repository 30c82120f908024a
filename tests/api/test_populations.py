"""A stored population is read as the library reads its own, on every route and page."""

import json

import numpy as np
import pytest

import fitq
from tests.api.answers import address, read, run
from tests.solver.test_populations import BOTH, X, decays

DATA = decays(6)
DOSES = 1 + DATA["subject"] % 2.0
STUDIES = {
    "a variable of each subject": ("dose*a*exp(-k*x)", {"dose": DOSES, "y": DATA["y"] * DOSES}),
    "two that change": ("a*exp(-k*x) + c*u", {"u": np.resize([0.0, 1, 2], 48)}),
    "doses": (
        "dA/dx = -k*A; A += a*dose; A(0.2) = 0; y = A",
        {"dose": np.where(DATA["x"] == X[0], DOSES, np.nan), "y": DATA["y"] * DOSES},
    ),
}


@pytest.mark.parametrize("study", STUDIES)
def test_a_stored_population_gives_its_subjects_curves(client, study):
    model, more = STUDIES[study]
    columns = {name: column.tolist() for name, column in (DATA | more).items()}
    data = json.loads(json.dumps(columns).replace("NaN", "null"))
    request = {"model": model, "data": data, "parameters": BOTH, "select": {"where": "x > 0.3"}}
    job, own = run(client, request), fitq.fit(**request)
    found, kept = read(client, job, "residuals"), np.isfinite(own.fitted)
    assert found["subject"] == [str(each) for each in DATA["subject"][kept]]
    assert found["fitted"] == pytest.approx(own.fitted[kept])
    assert np.std(found["residual"]) < 0.4
    predicted = client.post(address(job, "predict"), json={"data": data}).json()
    assert np.array(predicted["y"])[kept] == pytest.approx(own.fitted[kept])
    pages = [f"/jobs/{job['id']}{part}" for part in ("", "/charts/fit", "/charts/replay")]
    for page in (*pages, address(job, "report.xlsx")):
        assert client.get(page).status_code == 200, page
