"""Read pages and send their forms as a browser does, without one."""

import html
import re
from html.parser import HTMLParser


class Form(HTMLParser):
    """What the form `#new-fit` would send, as lists of values by name."""

    def __init__(self, page):
        super().__init__()
        self.values, self._open = {}, None
        self.feed(page[page.index('<form id="new-fit"') :].partition("</form>")[0])

    def handle_starttag(self, tag, attributes):
        own = dict(attributes)
        if tag == "option":
            if "selected" in own or self._select not in self.values:
                self.values[self._select] = [own.get("value")]
                self._open = self._select if "value" not in own else None
        elif tag == "select":
            self._select = own["name"]
        elif tag == "textarea":
            self._open, self.values[own["name"]] = own["name"], [""]
        elif tag == "input" and own.get("type") != "file":
            is_box = own.get("type") in ("checkbox", "radio")
            if not is_box or "checked" in own:
                self.values.setdefault(own["name"], []).append(own.get("value", "on"))

    def handle_data(self, data):
        if self._open:
            self.values[self._open] = [data.removeprefix("\n")]

    def handle_endtag(self, tag):
        self._open = None


def words(page):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def errors(page):
    found = re.findall(r'<p class="error" id="error\.([^"]*)" role="alert">([^<]+)', page)
    return {place: html.unescape(message) for place, message in found}


def opened(server, job=None):
    """The entries of the form: empty, or filled in from a job."""
    return Form(server.client.get("/new", params={"like": job["id"]} if job else {}).text).values


def shown(server, entries):
    """The form as the server shows it for these entries."""
    return server.client.post("/new", data=entries | {"step": "read"}).text


def ran(server, entries):
    """The job that Run makes, once it has ended, and its request."""
    response = server.client.post("/new", data=entries)
    assert response.status_code == 303, errors(response.text)
    address = "/v1" + response.headers["Location"]
    return server.get(address, wait=60), server.get(f"{address}/request")


def refused(server, entries):
    response = server.client.post("/new", data=entries)
    assert response.status_code == 422
    return response.text
