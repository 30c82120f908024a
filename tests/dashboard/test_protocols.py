"""Saving a job as a protocol and running that on a file, and downloading a figure for a paper."""

import json
from pathlib import Path

from playwright.sync_api import expect

DROP = """([name, text]) => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([text], name));
  dispatchEvent(new DragEvent("drop", { dataTransfer }));
}"""


def plate(*slopes):
    """Give a file with a variable in each row, which has to be said."""
    rows = {"dose": range(6)} | {
        f"well {s}": [s * x + x % 2 / 10 for x in range(6)] for s in slopes
    }
    return "".join(f"{name},{','.join(map(str, row))}\n" for name, row in rows.items())


def test_a_job_becomes_a_protocol_that_runs_on_a_dropped_file(server, page, visit):
    spec = {
        "model": "a + b*x",
        "columns": {"x": "dose", "y": ["well 1", "well 2"]},
        "select": {"exclude": [2], "where": "x < 9"},
        "file": {"transpose": True},
        "name": "week 1",
    }
    parts = {"file": plate(1, 2).encode(), "spec": json.dumps(spec).encode()}
    visit(server.client.post("/v1/batches?wait=60", files=parts).json())
    page.get_by_label("Protocol", exact=True).fill("slopes")
    page.get_by_role("button", name="Save as a protocol").click()
    expect(page.get_by_text("is saved, as version 1")).to_be_visible()
    kept = {"columns": {"x": "dose"}, "select": {"where": "x < 9"}, "file": spec["file"]}
    assert server.get("/v1/protocols/slopes")["request"] == kept | {"model": spec["model"]}
    refused = server.client.post(
        "/protocols", data={"protocol": "slopes"}, files={"file": b"a,1,2\nb,3,4"}
    )
    assert (refused.status_code, "dose" in refused.text) == (422, True)

    page.wait_for_load_state()
    page.evaluate(DROP, ["week 2.csv", plate(3, 4, 5)])
    expect(page.get_by_role("heading", level=1)).to_have_text("week 2.csv")
    (job,) = server.get("/v1/jobs", protocol="slopes@1")["items"]
    assert server.get(f"/v1/jobs/{job['id']}", wait=60)["result"]["count"] == 3

    visit(f"/jobs/{job['id']}/members/0").get_by_text("A figure for a paper").click()
    page.get_by_label("Label of the y axis").fill("Rate / s⁻¹")
    page.get_by_label("Width in mm").fill("127")
    page.get_by_label("No residuals").check()
    with page.expect_download() as download:
        page.get_by_role("button", name="Download the figure").click()
    figure = Path(download.value.path()).read_text()
    assert ("Rate / s⁻¹" in figure, 'width="360pt"' in figure, "Residual" in figure) == (
        True,
        True,
        False,
    )

    expect(visit("/?protocol=slopes").locator(".jobs tbody tr")).to_have_count(1)
    page.get_by_label("To", exact=True).fill("2001-01-01")
    expect(page.get_by_text("No job matches")).to_be_visible()
    visit("/protocols").get_by_label("Delete slopes").click()
    page.get_by_role("button", name="Delete it").click()
    expect(page.get_by_text("A protocol repeats an analysis")).to_be_visible()
