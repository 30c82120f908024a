"""The list of jobs under a pointer and a keyboard, while jobs arrive."""

import pytest
from playwright.sync_api import expect

from tests.dashboard.browser import leave
from tests.dashboard.jobs import decay, finish, submit
from tests.harness.requests import quick_fit


@pytest.fixture(scope="module")
def idle(install_for_module):
    """A server with no worker, and more than a page of jobs that stay queued."""
    server = install_for_module().api()
    for number in range(30):
        submit(server, quick_fit(name=f"waiting {number}"))
    return server


def statuses(server, name):
    jobs = server.get("/v1/jobs", limit=100)["items"]
    return [job["status"] for job in jobs if job["name"] == name]


def test_the_button_under_a_resting_pointer_stays_there(page, idle):
    submit(idle, quick_fit(name="aimed at"))
    page.goto(idle.url)
    page.get_by_role("button", name="Cancel aimed at").hover()
    queued = int(page.locator("#queued .number").text_content())
    submit(idle, quick_fit(name="newcomer"))
    expect(page.locator("#held")).to_be_visible()
    expect(page.locator("#queued .number")).to_have_text(str(queued + 1))
    page.mouse.down()
    page.mouse.up()
    expect(page.locator("#outcome")).to_have_text("aimed at was cancelled.")
    assert (statuses(idle, "aimed at"), statuses(idle, "newcomer")) == (["cancelled"], ["queued"])
    page.mouse.move(0, 0)
    expect(page.locator(".jobs .name").first).to_have_text("newcomer")


def test_no_row_moves_under_a_finger_until_that_is_asked_for(browser, idle):
    submit(idle, quick_fit(name="tapped"))
    with browser.new_context(has_touch=True, viewport={"width": 390, "height": 800}) as context:
        page = context.new_page()
        page.goto(idle.url)
        button = page.get_by_role("button", name="Cancel tapped")
        button.scroll_into_view_if_needed()
        box = button.bounding_box()
        submit(idle, quick_fit(name="arrived"))
        expect(page.locator("#held")).to_be_visible()
        page.touchscreen.tap(box["x"] + 5, box["y"] + 5)
        expect(page.locator("#outcome")).to_have_text("tapped was cancelled.")
        page.get_by_role("button", name="Show it now").tap()
        expect(page.locator(".jobs .name").first).to_have_text("arrived")


def test_acting_far_down_keeps_the_place_the_pause_and_the_focus(page, idle):
    page.goto(idle.url)
    page.get_by_label("Update live").uncheck()
    row = page.locator(".jobs tr", has_text="waiting 12")
    row.get_by_role("button", name="Cancel").focus()
    top = row.bounding_box()["y"]
    submit(idle, quick_fit(name="unseen"))
    page.keyboard.press("Enter")
    expect(row.locator(".badge")).to_have_text("Cancelled")
    expect(page.get_by_text("waiting 12 was cancelled")).to_be_in_viewport()
    expect(row.get_by_role("link")).to_be_focused()
    assert row.bounding_box()["y"] == pytest.approx(top, abs=2)
    expect(page.locator(".jobs .name", has_text="unseen")).to_have_count(0)

    row.get_by_role("button", name="Retry").focus()
    for _ in range(2):
        with page.expect_response("**/retry"):
            page.keyboard.press("Enter")
    expect(page.get_by_role("link", name="Open the new job")).to_be_in_viewport()
    assert statuses(idle, "waiting 12") == ["queued", "cancelled"]
    page.reload()
    expect(page.get_by_label("Update live")).not_to_be_checked()
    page.get_by_label("Update live").check()


def test_enter_twice_on_a_jobs_page_makes_one_job(visit, server):
    page = visit(finish(server, quick_fit(name="pressed twice")))
    form = page.locator("form[data-key=retry]")
    fields = {"once": form.locator("[name=once]").input_value()}
    answers = [server.client.post(form.get_attribute("action"), data=fields) for _ in range(2)]
    assert answers[0].headers["Location"] == answers[1].headers["Location"]
    assert len(statuses(server, "pressed twice")) == 2


def test_paging_counts_steps_back_and_keeps_the_focus_in_view(page, idle):
    page.set_viewport_size({"width": 320, "height": 600})
    page.goto(f"{idle.url}/?q=waiting+&status=queued")
    names = page.locator(".jobs .name")
    first = names.all_text_contents()
    expect(page.locator(".pager")).to_contain_text("30 jobs")
    for word, count in (("Older", 5), ("Newer", 25)):
        link = page.get_by_role("link", name=word)
        link.press("Enter")
        expect(names).to_have_count(count)
        expect(link).to_be_focused()
        expect(link).to_be_in_viewport()
        expect(names.first).to_be_in_viewport()
    expect(names).to_have_text(first)


def test_jobs_are_found_by_verdict_by_a_tag_in_any_case_and_by_their_short_id(visit, server):
    tags = ["Sought"]
    stopped = {"options": {"method": "lm", "max_iterations": 1}, "parameters": {"k": 3}}
    good = finish(server, decay(tags=tags))
    finish(server, decay(model="a*b*exp(-k*x) + c", name="redundant", tags=tags))
    finish(server, decay(name="cut short", tags=tags, **stopped))
    page = visit("/?verdict=doubtful&tag=sOUGHT")
    names = page.locator(".jobs .name")
    expect(names).to_have_text(["redundant"])
    page.get_by_label("Verdict").select_option(label="Not converged")
    expect(names).to_have_text(["cut short"])
    expect(visit(f"/?q={good['id'][:8]}").locator(".jobs .name")).to_have_text(
        [f"Fit {good['id'][:8]}"]
    )


def test_a_frozen_server_is_announced_in_view_until_it_is_back_even_when_paused(page, idle):
    page.goto(idle.url)
    page.get_by_label("Update live").uncheck()
    page.locator(".jobs tr").last.scroll_into_view_if_needed()
    idle.freeze()
    try:
        expect(page.locator("#offline")).to_be_in_viewport()
    finally:
        idle.thaw()
    expect(page.locator("#offline")).to_be_hidden()
    page.get_by_label("Update live").check()
    leave(page)
