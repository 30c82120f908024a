"""Ways to fill in the form, and to point at a chart."""

from playwright.sync_api import expect

from tests.dashboard.browser import canvas

PLACE = """(canvas, [x, y]) => {
    const { scales } = Chart.getChart(canvas), box = canvas.getBoundingClientRect();
    return [box.x + scales.x.getPixelForValue(x), box.y + scales.y.getPixelForValue(y)];
}"""


def as_text(data, separator="\t"):
    rows = [data, *zip(*data.values(), strict=True)]
    return "\n".join(separator.join(map(str, row)) for row in rows)


def paste(page, data):
    page.get_by_label("Or paste from a spreadsheet").fill(as_text(data))
    expect(page.locator("#preview th bdi")).to_have_text(list(data))


def control(page, label):
    return page.get_by_label(label, exact=True)


def fill(page, entries):
    """By label. True ticks a box, and a list is chosen from by the words that it shows."""
    for label, entry in entries.items():
        found = control(page, label)
        if entry is True:
            found.check()
        elif found.evaluate("control => control.matches('select')"):
            found.select_option(label=entry)
        else:
            found.fill(str(entry))


def unfold(page, title):
    page.locator("details:not([open]) > summary", has_text=title).first.click()


def settled(page):
    """Wait until the form shows what the server makes of its entries."""
    expect(page.locator("#new-fit[aria-busy], #new-fit[inert]")).to_have_count(0)
    return page


def error_beside(control):
    return control.page.locator(f'[id="{control.get_attribute("aria-describedby")}"]')


def place_of(page, x, y):
    """Where in the window the main chart has this point."""
    main = canvas(page, "main")
    main.scroll_into_view_if_needed()
    return main.evaluate(PLACE, [x, y])
