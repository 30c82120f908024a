"""What holds on every page: text stays text, and it fits a phone, a keyboard and either theme."""

import pytest
from playwright.sync_api import expect

from tests.dashboard.browser import canvas, overflows
from tests.dashboard.filling import control, fill, paste, settled
from tests.dashboard.jobs import doses, finish
from tests.harness import wait_until

MARKUP = "'\"><img src=x id=made></script>{{7*7}}"
LONG = "W" * 60


@pytest.fixture(scope="module")
def addresses(server):
    labels = {"name": MARKUP + LONG, "tags": ["marked", MARKUP + LONG]}
    data = doses((MARKUP, LONG))["data"]
    data[MARKUP] = data.pop("x")
    model = f"`{MARKUP}top`/(1 + `{MARKUP}`/middle)"
    request = {"model": model, "data": data, **labels}
    fit = finish(server, request | {"parameters": {"middle": {"per_group": True}}})
    batch = finish(server, request | {"columns": {"group": "group"}}, "batches")
    del data["group"]
    comparison = finish(server, {"models": [model], "data": data, **labels}, "comparisons")
    pages = [f"/jobs/{job['id']}" for job in (fit, batch, comparison)]
    return ["/?tag=marked", *pages, f"{pages[1]}/members/0", f"{pages[2]}/members/0"]


def test_names_labels_and_expressions_stay_text_and_fit_a_narrow_screen(page, visit, addresses):
    page.set_viewport_size({"width": 360, "height": 700})
    for address in addresses:
        expect(visit(address).locator("main")).to_contain_text(MARKUP)
        expect(page.locator("#made")).to_have_count(0)
        assert not overflows(page), address

    visit("/new").get_by_label("Or paste").fill(f"a{MARKUP}\t{LONG}\n1\t2\n3\t4\n5\t7")
    page.get_by_label("Expression", exact=True).fill(f"`{MARKUP}`*x")
    expect(page.locator(".starts").first).to_contain_text(MARKUP)
    expect(page.locator("#preview")).to_contain_text(f"a{MARKUP}")
    expect(page.locator("#made")).to_have_count(0)
    assert not overflows(page)


def test_on_the_narrowest_phone_no_box_is_cut_off_and_names_stay_in_view(page, visit, addresses):
    page.set_viewport_size({"width": 320, "height": 640})
    paste(visit("/new"), doses()["data"])
    fill(page, {"Pick a model": "logistic4", "Per group: ec50": True})
    boxes = settled(page).locator("#new-fit :is(input, select, textarea):visible")
    edges = boxes.evaluate_all("all => all.map(box => box.getBoundingClientRect().right)")
    assert len(edges) > 30
    assert max(edges) < 320
    assert control(page, "Maximum of ec50").bounding_box()["width"] > 70

    for address in addresses[2:4]:
        name = visit(address).locator(".listing tbody th").first
        name.scroll_into_view_if_needed()
        page.locator(".scroller:has(.listing)").evaluate("table => table.scrollTo(9999, 0)")
        expect(name).to_be_in_viewport(ratio=0.9)


def test_pages_allow_nothing_inline_and_nothing_from_elsewhere(server, addresses):
    for address in (*addresses, "/new", "/webhooks", "/jobs/none", "/nowhere"):
        response = server.client.get(address, headers={"Accept": "text/html"})
        rules = [rule.split() for rule in response.headers["Content-Security-Policy"].split(";")]
        assert ["default-src", "'none'"] in rules
        assert {source for _, *sources in rules for source in sources} == {"'none'", "'self'"}


def test_errors_are_pages_for_a_browser_and_problems_for_other_clients(visit, server):
    for address in ("/jobs/none", "/nowhere"):
        page = visit(address)
        expect(page.locator("h1")).to_have_text("Nothing here")
        assert "404" in page.complaints.pop()
    for address, accept in (("/nowhere", "*/*"), ("/v1/nowhere", "text/html")):
        response = server.client.get(address, headers={"Accept": accept})
        assert response.headers["Content-Type"] == "application/problem+json"


def test_the_theme_follows_the_system_until_one_is_chosen(page, visit, addresses):
    def colours():
        text = canvas(page, "main").evaluate("c => Chart.getChart(c).options.scales.y.ticks.color")
        return page.evaluate("getComputedStyle(document.body).backgroundColor"), text

    switch = visit(addresses[1]).get_by_role("button", name="Switch between light and dark")
    light = colours()
    page.emulate_media(color_scheme="dark")
    wait_until(lambda: not set(colours()) & set(light))
    switch.press("Enter")
    assert colours() == light
    visit(addresses[1])
    assert colours() == light
    switch.press("Enter")
    page.emulate_media(color_scheme="light")
    wait_until(lambda: colours() == light)


def test_the_first_tab_stop_skips_to_the_content(visit):
    page = visit("/new")
    for key in ("Tab", "Enter", "Tab"):
        page.keyboard.press(key)
    expect(page.get_by_label("Drop or choose a file")).to_be_focused()
