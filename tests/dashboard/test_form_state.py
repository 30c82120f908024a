"""Nothing that was entered is lost, and errors come all at once and go when they are mended."""

import pytest
from playwright.sync_api import expect

from tests.dashboard.filling import as_text, control, error_beside, fill, paste, settled, unfold
from tests.dashboard.jobs import decay

MODEL = "a*exp(-k*x) + c"
CONSTRAINTS = {"Start of c": "1.5", "Fixed: c": True, "Maximum of k": "0.4"}
HELD = {"k": {"max": 0.4}, "c": {"initial": 1.5, "fixed": True}}


@pytest.fixture
def constrained(form):
    paste(form, decay()["data"])
    fill(form, {"Expression": MODEL, **CONSTRAINTS})
    return settled(form)


def test_constraints_outlast_typos_other_models_and_other_kinds(constrained, run):
    page = constrained
    for broken in ("a*exp(-k*x + c", "a*exp(-k*x) +"):
        fill(page, {"Expression": broken})
        expect(error_beside(control(settled(page), "Expression"))).to_be_visible()
        expect(control(page, "Maximum of k")).to_have_value("0.4")
    fill(page, {"Expression": "a*exp(-k*x)"})
    expect(page.get_by_text("The entries for c are kept but not used")).to_be_visible()
    fill(page, {"Expression": ""})
    for kind in ("Comparison", "Batch", "One fit"):
        settled(page).get_by_role("radio", name=kind).check()
    fill(settled(page), {"Expression": MODEL})
    expect(control(page, "Fixed: c")).to_be_checked()
    assert run()[1]["parameters"] == HELD


def test_constraints_hold_in_a_comparison_too(constrained, run):
    constrained.get_by_role("radio", name="Comparison").check()
    constrained.get_by_label("Models to compare").fill(f"linear\n{MODEL}")
    assert run()[1]["parameters"] == HELD


@pytest.mark.parametrize("source", ["file", "pasted"])
def test_a_reload_and_back_bring_the_form_as_it_was(form, run, source, tmp_path):
    path = tmp_path / "decay.csv"
    path.write_text(as_text(decay()["data"], ","))
    if source == "file":
        form.locator("#file").set_input_files(path)
    else:
        paste(form, decay()["data"])
    fill(form, {"Expression": MODEL, **CONSTRAINTS, "Tags": "kept"})
    _, first = run()
    path.unlink()
    for step in (form.go_back, form.reload):
        step()
        expect(control(form, "Maximum of k")).to_have_value("0.4")
        expect(form.locator("#preview")).to_contain_text("40 rows")
    assert run()[1] == first
    assert (first["parameters"], first["tags"]) == (HELD, ["kept"])

    form.get_by_role("link", name="New fit").click()
    expect(control(settled(form), "Expression")).to_have_value("")


def test_all_errors_show_at_once_in_the_words_of_the_form_and_clear(constrained):
    page = constrained
    unfold(page, "Method and intervals")
    wrong = {
        "Minimum of k": ("2", "Minimum (2) must be below maximum (0.4)"),
        "Minimum of a": ("1,5", "Write decimals with a point"),
        "Confidence level": ("95", "must be above 0 and below 1"),
        "Most iterations": ("0", "at least 1"),
        "Rows to leave out": ("three", "'three' is no row"),
    }
    fill(page, {label: text for label, (text, _) in wrong.items()})
    page.get_by_role("button", name="Run", exact=True).click()
    for label, (_, message) in wrong.items():
        expect(error_beside(control(page, label))).to_contain_text(message)
    fill(page, dict.fromkeys(wrong, ""))
    expect(page.locator(".error:visible, [aria-invalid]")).to_have_count(0)


def test_a_file_that_is_corrected_and_chosen_again_is_read_again(form, tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("x,y\n1,2\n2,4\n3,6\n4,8\n5,1O\n6,12\n")
    form.locator("#file").set_input_files(path)
    fill(form, {"Pick a model": "linear"})
    form.get_by_role("button", name="Run", exact=True).click()
    expect(error_beside(form.locator("#file"))).to_contain_text("'1O'")
    path.write_text("x,y\n1,2\n2,4\n3,6\n4,8\n5,10\n6,12\n7,14.5\n")
    form.locator("#file").set_input_files(path)
    expect(form.locator("#preview")).to_contain_text("7 rows")
    expect(form.locator(".error:visible, [aria-invalid], #preview .notice")).to_have_count(0)


def test_labels_that_look_like_numbers_draw_no_complaint(form):
    paste(form, {"drug": ["Aspirin", "007", "007", "008"] * 10, **decay()["data"]})
    expect(settled(form).locator(".error:visible, #preview .notice")).to_have_count(0)


def test_a_large_table_is_not_sent_again_for_a_change_to_the_model(form):
    rows = "".join(f"{row},{2 * row + row % 3}.000000001\n" for row in range(100_000))
    file = {"name": "long.csv", "mimeType": "text/csv", "buffer": f"x,y\n{rows}".encode()}
    form.locator("#file").set_input_files(file)
    expect(form.locator("#preview")).to_contain_text("100,000 rows")
    with settled(form).expect_request("**/new?from=script") as sent:
        fill(form, {"Expression": "a + b*x"})
    expect(control(form, "Start of b")).to_be_visible()
    assert int(sent.value.header_value("content-length")) < 20_000
    expect(form.locator("#preview")).to_contain_text("100,000 rows")
    expect(form.locator("#sketch canvas")).to_be_visible()


def test_a_run_whose_answer_is_lost_makes_one_job(constrained, server, run):
    fill(constrained, {"Name": "cut off"})

    def cut(route):
        route.fetch()
        route.abort()

    settled(constrained).route("**/new?from=script", cut, times=1)
    constrained.get_by_role("button", name="Run", exact=True).click()
    expect(constrained.get_by_text("The server did not answer")).to_be_visible()
    assert "ERR_FAILED" in constrained.complaints.pop()
    run()
    assert [job["name"] for job in server.get("/v1/jobs")["items"]].count("cut off") == 1
