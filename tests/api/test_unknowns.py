"""Unknown samples over HTTP and on the dashboard's pages."""

import pytest

from tests.api.answers import address, run
from tests.reports.reading import excel_rows
from tests.solver.test_unknowns import ROLES, plate

WITH_AN_UNKNOWN = {
    "model": "linear",
    "data": {
        "x": [1, 2, 3, 4, None],
        "y": [2, 4, 7, 8, 5],
        "id": [None] * 4 + ["A"],
        "group": ["p"] * 5,
    },
    "columns": {"sample": "id"},
}


@pytest.mark.parametrize("route", ["fits", "batches"])
def test_unknowns_are_in_the_result_the_file_and_the_page(client, route):
    data = plate([("<b>A", 100, 10)] * 2)
    data |= {n: [v if v is None else float(v) for v in data[n]] for n in ("od", "conc")}
    if route == "batches":
        data["group"] = ["p1"] * len(data["od"])
    job = run(client, {"model": "b + top*x/(half + x)", "data": data, "columns": ROLES}, route)
    result = job["result"] if route == "fits" else client.get(address(job, "members/0")).json()
    (row,) = excel_rows(client.get(address(job, "unknowns.csv")).content)
    assert float(row["x"]) == result["unknowns"][0]["x"] == pytest.approx(100, rel=0.05)
    page = client.get(f"/jobs/{job['id']}").text
    assert "&lt;b&gt;A" in page
    assert "unknowns.csv" in page
    for ending in ("pdf", "xlsx"):
        client.get(address(job, f"report.{ending}")).raise_for_status()
