"""A receiver of webhooks on a free loopback port."""

import json
import threading
import time
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

from standardwebhooks import Webhook


@dataclass(frozen=True)
class Post:
    path: str
    headers: dict
    body: bytes
    at: float
    status: int

    @cached_property
    def job_id(self):
        return json.loads(self.body)["data"]["id"]

    def verified(self, secret):
        """The event, as the Standard Webhooks library reads it. Raises if wrongly signed."""
        return Webhook(secret).verify(self.body, self.headers)

    def is_signed_with(self, secret):
        """Unlike `verified`, this holds however long ago the post came."""
        moment = datetime.fromtimestamp(int(self.headers["webhook-timestamp"]), UTC)
        expected = Webhook(secret).sign(self.headers["webhook-id"], moment, self.body.decode())
        return self.headers["webhook-signature"] == expected


class Receiver(ThreadingHTTPServer):
    """Keeps every post in `posts`, and answers with the status that `answer(path)` gives.

    A post to a path that starts with /slow is answered only once `release` is set. The query's
    `retry_after` is sent back as that header.
    """

    request_queue_size = 256

    def __init__(self, answer=lambda path: 204):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.answer = answer
        self.posts = []
        self.release = threading.Event()
        self.host = f"127.0.0.1:{self.server_port}"
        self.url = f"http://{self.host}"

    def posts_of(self, job_id):
        return [post for post in self.posts if post.job_id == job_id]

    def handle_error(self, request, client_address):
        """A sender that hangs up, or is killed, is no fault of the receiver's."""

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *error):
        self.release.set()
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        size = int(self.headers["Content-Length"])
        if len(body := self.rfile.read(size)) < size:
            return
        status = self.server.answer(self.path)
        self.server.posts.append(Post(self.path, dict(self.headers), body, time.time(), status))
        if self.path.startswith("/slow"):
            self.server.release.wait()
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.send_header("Set-Cookie", "seen=1")
        if after := parse_qs(urlsplit(self.path).query).get("retry_after"):
            self.send_header("Retry-After", after[0])
        self.end_headers()

    def log_message(self, *arguments):
        pass
