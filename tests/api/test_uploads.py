"""Files, as the body and as a multipart upload."""

import gzip
import json
from pathlib import Path

import pytest

from tests.api.answers import faults, finished, problem, read, run, values

FOLDER = Path(__file__).parents[1] / "data" / "files"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
MODEL = EXPECTED["model"]
CLEAN = (FOLDER / "clean.csv").read_bytes()
CSV = {"Content-Type": "text/csv"}


def as_body(client, content, route="fits", headers=CSV, **query):
    query = {"wait": 60, "model": MODEL, **query}
    return client.post(f"/v1/{route}", params=query, content=content, headers=headers)


def as_parts(client, content, route="fits", **spec):
    parts = {"file": ("data", content), "spec": (None, json.dumps({"model": MODEL, **spec}))}
    return client.post(f"/v1/{route}?wait=60", files=parts)


def assert_clean_answer(response):
    result = finished(response)["result"]
    assert values(result) == pytest.approx(EXPECTED["values"], rel=1e-6)
    assert result["statistics"]["rss"] == pytest.approx(EXPECTED["rss"], rel=1e-9)
    return result


@pytest.mark.parametrize("send", [as_body, as_parts])
@pytest.mark.parametrize("name", EXPECTED["files"])
def test_a_sample_file_has_its_outcome(client, name, send):
    response, outcome = send(client, (FOLDER / name).read_bytes()), EXPECTED["files"][name]
    if outcome.startswith("refused"):
        assert "line 6, in column 'signal'" in faults(response)["file"]
    else:
        codes = [warning["code"] for warning in assert_clean_answer(response)["warnings"]]
        assert ("rows_dropped" in codes) == ("rows_dropped" in outcome)


@pytest.mark.parametrize(
    "media_type",
    [
        "text/plain; charset=utf-8",
        "text/tab-separated-values",
        "application/octet-stream",
        "application/vnd.ms-excel",
        "application/x-www-form-urlencoded",
        None,
    ],
)
def test_the_content_decides_how_a_file_is_read(client, media_type):
    headers = {"Content-Type": media_type} if media_type else {}
    assert_clean_answer(as_body(client, CLEAN, headers=headers))


def test_a_file_may_be_compressed_or_chunked(client):
    compressed = gzip.compress(CLEAN)
    assert_clean_answer(as_body(client, compressed, headers=CSV | {"Content-Encoding": "gzip"}))
    assert_clean_answer(as_body(client, iter(CLEAN.splitlines(keepends=True))))
    assert "Content-Encoding: gzip" in problem(as_body(client, compressed), 415)


def test_a_part_without_a_file_name_keeps_its_bytes(client):
    parts = {"file": (None, (FOLDER / "utf16-tabs.txt").read_bytes())}
    assert_clean_answer(client.post("/v1/fits", params={"wait": 60, "model": MODEL}, files=parts))


def test_the_answer_says_how_the_file_was_read(client):
    content = (FOLDER / "semicolon-decimal-comma.csv").read_bytes()
    job = finished(as_body(client, content, name="decay", tag=["a", "b"]))
    assert (job["name"], job["tags"]) == ("decay", ["a", "b"])
    layout = job["file"]
    assert (layout["delimiter"], layout["decimal"], layout["rows"]) == ("semicolon", "comma", 12)


def test_the_answer_says_which_columns_were_assumed(client):
    def notes(content, **query):
        return finished(as_body(client, content, **query))["file"]["notes"]

    assert notes(CLEAN) == ["Took 'time' as x, and 'signal' as y."]
    assert notes(CLEAN, x="time", y="signal") == []
    assert notes((FOLDER / "upper-case-swapped.csv").read_bytes()) == []


def test_roles_settle_which_columns_are_meant(client):
    content = b"Time (s),OD600,sd,T\n0,1.02,0.1,20\n1,2.98,0.1,21\n2,5.01,0.2,20\n3,7.0,0.1,22\n"
    assert "OD600" in " ".join(faults(as_body(client, content, model="a + b*x")).values())
    roles = {"x": "Time (s)", "y": "OD600", "sigma": "sd"}
    by_query = finished(as_body(client, content, model="a + b*x", **roles))["result"]
    assert by_query == finished(as_parts(client, content, model="a + b*x", columns=roles))["result"]
    assert values(by_query)["b"] == pytest.approx(2, abs=0.02)


def test_dates_are_settled_by_an_option_and_survive_a_round_trip(client):
    content = b"x,y\n01/02/2024,1\n02/02/2024,3.1\n03/02/2024,4.9\n04/02/2024,7\n05/02/2024,9\n"
    assert list(faults(as_body(client, content, model="a + b*x"))) == ["file.date_order"]
    job = finished(as_body(client, content, model="a + b*x", date_order="dmy"))
    assert job["result"]["time_axis"]["origin"].startswith("2024-02-01")
    assert run(client, read(client, job, "request"))["result"] == job["result"]


def test_a_bad_sigma_is_placed_in_the_file(client):
    content = b"# run 4\n\nx,y,sigma\n1,1,0.1\n2,2,0\n3,3.1,0.1\n4,4,0.1\n"
    assert "line 5" in " ".join(faults(as_body(client, content, model="a + b*x")).values())


def test_a_file_can_be_a_batch_or_a_comparison(client):
    wide = b"x,A1,A2\n1,2.0,3.1\n2,4.1,5.9\n3,5.9,9.0\n4,8.0,12.1\n"
    plate = finished(as_body(client, wide, "batches", model="k*x", y=["A1", "A2"]))
    assert read(client, plate, "table")["values"]["k"] == pytest.approx([2, 3], abs=0.02)
    ranked = finished(as_body(client, CLEAN, "comparisons", model=["a + b*x", MODEL]))
    assert [rank["member"] for rank in ranked["result"]["ranking"]] == [1, 0]


def test_a_family_takes_its_size_from_the_query(client):
    job = finished(as_body(client, CLEAN, model="polynomial", degree=3))
    assert len(job["result"]["parameters"]) == 4


def test_a_plus_lost_in_a_url_is_explained(client):
    response = client.post("/v1/fits?model=a+b*x", content=CLEAN, headers=CSV)
    assert "%2B" in faults(response)["model"]
    finished(as_body(client, CLEAN, model="a * exp(-k * x)  # no offset"))
    finished(as_body(client, CLEAN, model="a + b x"))


def test_a_file_that_curl_has_joined_into_one_line_is_explained(client):
    headers = {"Content-Type": "application/x-www-form-urlencoded"}
    response = as_body(client, CLEAN.replace(b"\n", b""), headers=headers)
    assert "--data-binary" in problem(response, 415)


@pytest.mark.parametrize(
    ("parts", "query", "field"),
    [
        ([("spec", b"{}")], {}, "file"),
        ([("file", CLEAN)], {}, "model"),
        ([("file", CLEAN), ("file", CLEAN)], {"model": MODEL}, "file"),
        ([("file", CLEAN), ("options", b"{}")], {"model": MODEL}, "options"),
        ([("file", CLEAN), ("spec", b'{"model": "a*x"}')], {"model": MODEL}, "model"),
        ([("file", CLEAN), ("spec", b'{"data": {}}')], {"model": MODEL}, "data"),
        ([("file", CLEAN), ("spec", b"[]")], {"model": MODEL}, "spec"),
        ([("file", b"")], {"model": MODEL}, "file"),
        ([("file", CLEAN)], {"model": MODEL, "method": "lm"}, "method"),
        ([("file", CLEAN)], {"model": MODEL, "decimal": "dot"}, "file.decimal"),
    ],
)
def test_a_faulty_upload_is_refused_by_name(client, parts, query, field):
    assert list(faults(client.post("/v1/fits", params=query, files=parts))) == [field]


@pytest.mark.parametrize("media_type", ["multipart/form-data", "multipart/form-data; boundary=b"])
def test_broken_multipart_is_malformed(client, media_type):
    response = client.post("/v1/fits", content=CLEAN, headers={"Content-Type": media_type})
    assert "boundary" in problem(response, 400)


CYRILLIC = "время,сигнал\n0,1\n1,3.1\n2,4.9\n3,7\n"


def names_read(response):
    return finished(response)["file"]["tables"][0]["columns"]


def test_a_declared_charset_is_the_encoding(client):
    content, media_type = CYRILLIC.encode("cp1251"), "text/csv; charset=windows-1251"
    body = as_body(client, content, headers={"Content-Type": media_type}, model="a*x + b")
    files = {"file": ("data", content, media_type)}
    part = client.post("/v1/fits", params={"wait": 60, "model": "a*x + b"}, files=files)
    assert names_read(body) == names_read(part) == ["время", "сигнал"]


@pytest.mark.parametrize(
    ("charset", "encoding"), [("iso-8859-1", "utf-8"), ("utf-8", "utf-16"), ("binary", "utf-8")]
)
def test_a_charset_that_the_bytes_disprove_is_mentioned(client, charset, encoding):
    headers = {"Content-Type": f"text/csv; charset={charset}"}
    response = as_body(client, CYRILLIC.encode(encoding), headers=headers, model="a*x + b")
    assert names_read(response) == ["время", "сигнал"]
    assert f"not in its declared charset '{charset}'" in response.json()["file"]["notes"][0]


def test_a_table_is_chosen_in_the_query_or_the_spec(client):
    content = b"t,v\n0,1\n1,2\n2,4\n\n" + CLEAN
    assert "Table 2: lines 6 to" in faults(as_body(client, content))["file.table"]
    assert_clean_answer(as_body(client, content, table=2))
    assert_clean_answer(as_parts(client, content, file={"table": 2, "transpose": False}))


def test_no_curve_of_a_file_vanishes_from_a_batch(client):
    rows = "".join(
        f"{x},{2 * x + x % 2},{'OVRFLW' if x == 3 else x + x % 2},{'2O' if x == 2 else x},bad,\n"
        for x in range(6)
    )
    content = f"x,sound,over,slip,words,empty\n{rows}".encode()
    job = finished(as_body(client, content, "batches", model="a*x + b"))
    curves = read(client, job, "table")
    assert curves["labels"] == ["sound", "over", "slip", "words", "empty"]
    assert curves["verdict"] == ["good", "good", "failed", "failed", "failed"]
    assert "'2O'" in curves["reasons"][2]
    assert "mark 'OVRFLW'" in job["file"]["notes"][0]
