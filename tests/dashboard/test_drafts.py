"""The form without a browser: what it makes of entries, and what it keeps of earlier jobs."""

from types import SimpleNamespace

import pytest

from fitq.service.dashboard.form import rows
from fitq.service.dashboard.form.draft import Draft
from fitq.service.dashboard.form.earlier import reopened, varied
from fitq.service.dashboard.form.entries import Entries, Faults
from fitq.service.dashboard.form.labels import in_form_words
from fitq.service.dashboard.form.model import ModelLine, carried_text, lines_of
from fitq.service.dashboard.form.roles import ALL_OTHERS
from fitq.service.dashboard.samples import samples
from fitq.service.settings import Settings
from fitq.service.store import JobKind, StoredRequest
from fitq.service.submission import check_body
from fitq.solver.plan import plan_fit
from tests.cases import load_cases
from tests.dashboard.jobs import doses

SETTINGS = Settings.from_environment({})
REQUESTS = {name: (sample.kind, sample.body) for name, sample in samples().items()} | {
    case["id"]: (JobKind.FIT, case["request"])
    for case in (*load_cases("worked"), *load_cases("wider"))
    if "refused" not in case["expect"]
}


def again(kind, body, **changes):
    """A job, and the job that the form makes when it is filled in from that one."""
    first = check_body(kind, body, SETTINGS.limits)
    job = SimpleNamespace(id="id", kind=kind, name=first.name, tags=first.tags, webhook=None)
    entries, cautions = reopened(
        job, StoredRequest(first.spec, first.data, first.resolved), SETTINGS
    )
    draft = Draft(varied(Draft(entries, SETTINGS, first.data), changes), SETTINGS, first.data)
    second = draft.job()
    assert (cautions, draft.errors) == ([], {})
    return first, second


def meaning(job):
    request = StoredRequest(job.spec, job.data, job.resolved).request(SETTINGS.limits)
    model = plan_fit(request).model
    return model.text, model.roles, model.parameters


@pytest.mark.parametrize("name", REQUESTS)
def test_the_form_holds_the_whole_of_a_request(name):
    first, second = again(*REQUESTS[name])
    assert list(second.data) == list(first.data)
    for part in ("parameters", "derived", "options", "select"):
        assert second.spec.get(part) == first.spec.get(part)
    if first.kind is JobKind.FIT:
        assert meaning(second) == meaning(first)


def test_a_parameter_keeps_its_bounds_when_it_is_tested_for_a_difference():
    request = doses() | {"parameters": {"middle": {"per_group": True, "min": 0}, "middle[B]": 3}}
    spec = again(JobKind.FIT, request, differ="middle")[1].spec
    assert spec["parameters"] == {"middle": {"min": 0}, "top": {"per_group": True}}
    alone = again(JobKind.FIT, request, differ="middle", **{"differ.others": "kept"})[1].spec
    assert alone["parameters"] == {"middle": {"min": 0}}
    assert [model.get("parameters") for model in spec["models"]] == [
        None,
        {"middle": {"min": 0, "per_group": True}, "middle[B]": {"initial": 3}},
    ]


@pytest.mark.parametrize(
    ("now", "keys"),
    [
        ("b\na", [1, 0]),
        ("a\nb + c", [0, 1]),
        ("new\na\nb", [2, 0, 1]),
        ("b", [1]),
        ("a\na", [0, 1]),
    ],
)
def test_a_line_of_a_comparison_keeps_its_key(now, keys):
    entries = Entries(
        {"models": now, "lines": carried_text([ModelLine(0, "a"), ModelLine(1, "b")])}
    )
    assert [line.key for line in lines_of(entries)] == keys


@pytest.mark.parametrize(
    "where",
    ["1 <= t <= 2.5", "t <= 1e-07 and (g == 'a')", "-1 <= t and (a > 1) or (b > 1)", "t > 3", "t"],
)
def test_a_selection_comes_back_from_its_entries(where):
    select = {"where": where, "exclude": [3, 4, 9]}
    assert rows.selection_of(Entries(rows.texts_of(select, "t")), Faults(), "t") == select


@pytest.mark.parametrize(
    ("field", "message", "worded"),
    [
        ("columns.y", "Say so with columns.y.", "Say so with “Column for y”."),
        ("file", "Set the option header_line.", "Set “Header line”."),
        ("options.tau", "tau means nothing for method sgd.", "“Tau” means nothing for method sgd."),
        ("model", "'max_iterations' is no column.", "'max_iterations' is no column."),
        ("", "For counts, set noise to poisson.", "For counts, set “Noise” to poisson."),
        (
            "",
            "Raise time_limit, or use method auto.",
            "Raise “Time limit in seconds”, or use “Method” auto.",
        ),
        ("", "Leave those rows out with select.", "Leave those rows out with “Rows to fit”."),
        (
            "",
            "Points that vary with noise are no fault.",
            "Points that vary with noise are no fault.",
        ),
        ("", "Use null for a gap, or give [].", "Use an empty cell for a gap, or give none."),
        ("parameters.k", "A fixed one needs an initial value.", "A fixed one needs a start."),
    ],
)
def test_messages_name_the_controls_of_the_form(field, message, worded):
    assert in_form_words(message, field) == worded


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        ("x,drug 1 a,drug 1 b,drug 2_r1,drug 2_r2", ["drug 1", "drug 2"]),
        ("x,well A1,well B1,well A2,well B2", ["well A1 + well B1", "well A2 + well B2"]),
    ],
)
def test_replicates_side_by_side_go_by_their_stem_if_that_tells_them_apart(header, labels):
    texts = {"kind": "batch", "pasted": f"{header}\n1,2,3,4,5", "columns.repeats": "2"}
    draft = Draft(Entries(texts | {"columns.y": ALL_OTHERS}), SETTINGS, {})
    assert list(draft.request["columns"]["y"]) == labels
