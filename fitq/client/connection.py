"""HTTP calls to a server, with retries, and the errors that they raise."""

import random
import re
import time
from collections.abc import Iterator, Mapping, Sequence
from email.utils import parsedate_to_datetime
from typing import Any

import httpx
import orjson

from fitq.solver.errors import Choice, InputError
from fitq.solver.version import __version__


class ClientError(Exception):
    """`status` is that of the server's answer, if there was one."""

    status: int | None = None


class Refused(InputError, ClientError):
    """The server found fault with the request. `errors` has each `field` and `message`."""

    def __init__(self, detail: str, errors: Sequence[Mapping[str, Any]] = ()) -> None:
        first: Mapping[str, Any] = errors[0] if errors else {"field": "request", "message": detail}
        choices = [Choice(each["label"], each["request"]) for each in first.get("choices", ())]
        super().__init__(first["field"], first["message"], choices=choices)
        self.errors = list(errors)

    def __str__(self) -> str:
        return (
            " ".join(f"{each['field']}: {each['message']}" for each in self.errors) or self.message
        )

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self.message, self.errors)


class Unauthorised(ClientError):
    """The key is missing or wrong, or may not do this."""


class NotFound(ClientError):
    """There is no such job or protocol for this key."""


class Redirected(ClientError):
    """The server is elsewhere. A redirect is not followed, so that no other host gets the key."""

    location = ""


class Unavailable(ClientError):
    """The server could not be reached, or stayed busy, through every retry."""


class JobFailed(ClientError):
    """The job failed or was cancelled, and has no result."""


class InvalidSignature(ClientError):
    """A webhook was not signed with this secret, or is too old."""


_PASSING = (429, 502, 503, 504)
_FIRST_PAUSE = 0.25
_LONGEST_PAUSE = 8.0
_LONGEST_ASKED_PAUSE = 120.0


class Connection:
    """Every call may be repeated: a submission has an idempotency key, and the rest need none."""

    def __init__(self, url: str, key: str | None, timeout: float, retries: int) -> None:
        self.url = (url if "://" in url else f"http://{url}").rstrip("/")
        self._key, self._retries = (key or "").strip(), retries
        if not (self._key.isascii() and self._key.isprintable()):
            raise InputError("key", "The API key holds characters that no key has. Copy it again.")
        headers = {"User-Agent": f"fitq/{__version__}"}
        headers |= {"Authorization": f"Bearer {self._key}"} if self._key else {}
        if re.match(r"https?://(localhost|127\.[\d.]+|\[::1\])(:|/|$)", self.url):
            headers["Accept-Encoding"] = "identity"  # Within a machine, compression only costs.
        try:
            if not self.url.startswith(("http://", "https://")):
                raise httpx.InvalidURL(self.url)
            self._http = httpx.Client(base_url=self.url, headers=headers, timeout=timeout)
        except httpx.InvalidURL:
            raise InputError("url", "Give an address such as http://127.0.0.1:8000.") from None

    def close(self) -> None:
        self._http.close()

    def call(self, method: str, path: str, *, expects: str = "", **more: Any) -> dict[str, Any]:
        """Give the JSON of the answer, which must have the field that it `expects`."""
        attempt = 0
        while True:
            try:
                answer = self._http.request(method, path, **more)
            except httpx.RequestError as error:
                asked, trouble = 0.0, Unavailable(f"Cannot reach {self.url}: {error}.")
            else:
                # An earlier attempt may have deleted the job, and lost its answer.
                if method == "DELETE" and answer.status_code == 404 and attempt:
                    return {}
                if answer.status_code not in _PASSING:
                    return self._document(answer, expects)
                trouble = self._trouble(Unavailable, answer, _parsed(answer))
                asked = _retry_after(answer)
            if attempt == self._retries or asked > _LONGEST_ASKED_PAUSE:
                raise trouble
            pause = min(_FIRST_PAUSE * 2**attempt, _LONGEST_PAUSE) * random.uniform(0.8, 1.2)
            time.sleep(max(pause, asked))
            attempt += 1

    def items(self, path: str, query: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
        """Yield the items of every page of a list."""
        given = {name: value for name, value in query.items() if value is not None}
        while True:
            page = self.call("GET", path, expects="items", params=given)
            yield from page["items"]
            if page["next"] is None:
                return
            given["cursor"] = page["next"]

    def _document(self, answer: httpx.Response, expects: str) -> dict[str, Any]:
        document, status = _parsed(answer), answer.status_code
        if answer.is_success:
            if expects and expects not in document:
                raise ClientError(f"{self.url} does not answer as a fitq server does.")
            return document
        error: ClientError
        if answer.has_redirect_location:
            location = str(answer.url.join(answer.headers["Location"]))
            error = Redirected(f"{self.url} redirects to {location}. Use that server's address.")
            error.location = location
        elif status == 401:
            fault = "does not accept this API key" if self._key else "needs an API key"
            error = Unauthorised(f"{self.url} {fault}.")
        elif status in (400, 413, 422) and "detail" in document:
            error = Refused(document["detail"], document.get("errors") or ())
        else:
            kind = {403: Unauthorised, 404: NotFound}.get(status, ClientError)
            error = self._trouble(kind, answer, document)
        error.status = status
        raise error

    def _trouble(self, kind: type[Any], answer: httpx.Response, problem: Mapping[str, Any]) -> Any:
        detail = problem.get("detail") or "Is it a fitq server?"
        error = kind(f"{self.url} answered {answer.status_code}. {detail}")
        error.status = answer.status_code
        return error


def _parsed(answer: httpx.Response) -> dict[str, Any]:
    try:
        document = orjson.loads(answer.content)
    except ValueError:
        return {}
    return document if isinstance(document, dict) else {}


def _retry_after(answer: httpx.Response) -> float:
    """Read the header, which gives seconds or a date."""
    text = answer.headers.get("Retry-After", "").strip()
    try:
        return (
            float(text) if text.isdigit() else parsedate_to_datetime(text).timestamp() - time.time()
        )
    except ValueError:
        return 0.0
