"""The form as a browser sends it: nothing is fitted but what it shows, and each job runs once."""

import html
import io
import json
import re

import numpy as np
import openpyxl
import pytest

from tests.dashboard.filling import as_text
from tests.dashboard.jobs import decay, finish, noise, submit, table
from tests.dashboard.pages import Form, errors, opened, ran, refused, shown, words
from tests.harness.requests import quick_fit

X, Y = map(np.array, decay()["data"].values())
WIDE = as_text(table(time=X, signal=Y, other=2 * Y))
DOSE = np.geomspace(0.01, 100, 12)


def plate(compounds):
    wells = {
        f"c{number} {copy}": 200 + 1000 / (1 + DOSE / 0.33) + noise(12 + copy, 5)[copy:]
        for number in range(compounds)
        for copy in (1, 2)
    }
    return table(dose=DOSE, **wells, lo=200 + noise(12, 3), hi=1200 + noise(12, 4))


def batch_of_plate(server):
    entries = opened(server) | {"kind": "batch", "pasted": as_text(plate(2)), "columns.y": "\u2217"}
    entries |= {"columns.controls.low": "lo", "columns.controls.high": "hi", "columns.repeats": 2}
    return entries | {"model.expression": "100/(1 + x/ec50)"}


def sketch(page):
    return json.loads(html.unescape(re.search(r'"sketch" data-numbers="([^"]*)"', page)[1]))


def test_a_plate_keeps_its_controls_and_its_pairs_as_one_fit(server):
    entries = Form(shown(server, batch_of_plate(server) | {"kind": "fit"})).values
    job, request = ran(server, entries)
    assert job["result"]["parameters"]["ec50"]["value"] == pytest.approx(0.33, rel=0.03)
    assert list(request["columns"]["y"]) == ["c0", "c1"]
    assert ran(server, opened(server, job))[0]["result"] == job["result"]


def test_a_new_table_gets_all_its_curves_and_none_of_the_old_choice_of_rows(server):
    job, first = ran(server, batch_of_plate(server) | {"select.to": 50, "select.exclude": 3})
    entries = opened(server, job)
    assert (entries["select.to"], entries["select.where"]) == (["50"], [""])
    assert ran(server, entries)[1]["select"] == first["select"]
    entries["pasted"] = as_text(plate(5))
    page = shown(server, entries)
    assert "choice of rows was for its own data" in words(page)
    for sent in (entries, Form(page).values | {"once": "other"}):
        _, request = ran(server, sent)
        assert ("select" in request, len(request["columns"]["y"])) == (False, 5)


def test_a_control_that_the_new_table_lacks_is_refused(server):
    entries = opened(server, ran(server, batch_of_plate(server))[0])
    data = {
        name.replace("hi", "vehicle"): cells for name, cells in plate(2).items() if name != "lo"
    }
    entries = Form(shown(server, entries | {"pasted": as_text(data), "columns.repeats": ""})).values
    assert "no column 'lo'" in str(errors(refused(server, entries)))


def test_a_range_on_an_automatic_x_comes_back_as_a_range(server):
    entries = {"pasted": as_text(table(t=X, v=Y)), "model": "linear", "select.from": 1.5}
    again = opened(server, ran(server, entries)[0])
    assert (again["select.from"], again["select.where"]) == (["1.5"], [""])


@pytest.mark.parametrize("letter", ["a", "1"])
def test_a_stray_letter_in_the_paste_box_loses_nothing(server, letter):
    job = finish(server, decay(name="kept", select={"exclude": [4]}, columns={"x": "x", "y": "y"}))
    entries = Form(shown(server, opened(server, job) | {"pasted": letter})).values
    assert "Empty the box" in errors(refused(server, entries))["file"]
    again, _ = ran(server, entries | {"pasted": ""})
    assert (again["name"], again["result"]) == ("kept", job["result"])


def test_faults_of_every_part_are_reported_together(server):
    entries = {
        "pasted": as_text(table(x=X, y=Y)).replace(str(Y[5]), "1O.5"),
        "model.expression": "a*exp(-k*x) + c",
        "select.exclude": 99,
        "select.where": "nothing > 1",
        "parameters.c.expression": "a +",
        "parameters.a.min": "1,5",
        "derived": "tau = 1/kk\ntwice = 2*tau\nfine = 2*k",
    }
    found = errors(refused(server, entries))
    places = {"file", "select.exclude", "select.where", "parameters.c", "parameters.a", "derived"}
    assert found.keys() == places
    assert "'tau'" not in found["derived"]


def test_the_plot_shows_only_columns_that_run_would_fit(server):
    for entries in ({}, {"model": "linear"}, {"model": "linear", "columns.y": "signal"}):
        drawn = sketch(shown(server, entries | {"pasted": WIDE}))
        assert (drawn["charts"], "Column for" in drawn["obstacle"]) == ([], True)
    drawn = sketch(shown(server, {"pasted": WIDE, "model.expression": "other = a*exp(-k*time)"}))
    assert drawn["charts"][0]["series"][0]["y"] == pytest.approx(2 * Y)


def test_a_refusal_with_two_readings_is_settled_by_choosing_one(server):
    days = table(day=[f"0{day}/02/2024" for day in range(1, 8)], y=[1, 3, 4, 7, 9, 10, 13])
    entries = {"pasted": as_text(days), "model": "linear"}
    offered = re.findall(r'name="(choice\.[^"]*)" value="([^"]*)"', refused(server, entries))
    origins = [
        ran(server, entries | {name: html.unescape(value)})[0]["result"]["time_axis"]["origin"][:10]
        for name, value in offered
    ]
    assert sorted(origins) == ["2024-01-02", "2024-02-01"]


def test_a_run_that_is_sent_again_makes_one_job_unless_it_was_changed(server):
    entries = opened(server) | {"pasted": WIDE, "model.expression": "signal = a + b*time"}
    first, second = (ran(server, entries | {"tried": tried})[0] for tried in ("", "yes"))
    assert first["id"] == second["id"]
    assert ran(server, entries | {"pasted": WIDE + "\n11\t1\t2"})[0]["id"] != first["id"]


@pytest.fixture(scope="module")
def idle(install_for_module):
    return install_for_module().api()


def test_a_retry_that_was_cancelled_can_be_made_again(idle):
    job = submit(idle, quick_fit(name="again"))
    idle.client.post(f"/v1/jobs/{job['id']}/cancel")

    def retry():
        page = idle.client.post(f"/jobs/{job['id']}/retry", data={"once": "a", "from": "script"})
        return words(page.text), re.search(r"/jobs/(\w+)", page.text)[1]

    (said, first), (repeated, same) = retry(), retry()
    assert ("was submitted" in said, "had already been" in repeated, same) == (True, True, first)
    idle.client.post(f"/v1/jobs/{first}/cancel")
    said, second = retry()
    assert ("was submitted" in said, idle.job(second)["status"]) == (True, "queued")


def test_a_page_whose_last_job_is_deleted_shows_the_nearest(idle):
    oldest, _ = (submit(idle, quick_fit(name=f"row {n}", tags=["paged"])) for n in range(2))
    older = re.search(r'data-pinned="([^"]*)"', idle.client.get("/?q=row+0").text)[1]
    idle.client.delete(f"/v1/jobs/{oldest['id']}")
    page = idle.client.get(html.unescape(older).replace("q=row+0", "tag=paged")).text
    assert "row 1" in words(page)


@pytest.mark.parametrize(("role", "column"), [("y", "other"), ("x", "other"), ("y", "time")])
def test_a_column_that_the_expression_overrules_is_refused(server, role, column):
    entries = {"pasted": WIDE, "model.expression": "signal = a*exp(-k*time) + c"}
    found = errors(refused(server, entries | {f"columns.{role}": column}))
    assert f"and not '{column}'" in found[f"columns.{role}"]
    assert (
        ran(server, entries | {"columns.x": "time", "columns.y": "signal"})[0]["verdict"] == "good"
    )


def test_a_workbooks_sheets_are_offered(server):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for name in ("day 1", "day 2"):
        sheet = book.create_sheet(name)
        for row in (("x", "y"), (1, 2), (2, 4), (3, 7)):
            sheet.append(row)
    book.save(saved)

    def page(**entries):
        sent = {"files": {"file": ("b.xlsx", saved.getvalue())}, "data": entries | {"step": "read"}}
        return server.client.post("/new", **sent).text

    offered = re.findall(r'name="(choice\.[^"]*)" value="([^"]*)"', page())
    chosen = page(**{offered[-1][0]: html.unescape(offered[-1][1])})
    assert Form(chosen).values["file.sheet"] == ["day 2"]
    assert '<option value="day 1">' in chosen
