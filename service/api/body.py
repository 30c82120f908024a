"""Reads a request's body to its end or to the limit, decompressing as it goes.

Werkzeug cuts an oversized chunked body short without a word, and knows no Content-Encoding.
"""

import threading
import time
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from tempfile import SpooledTemporaryFile
from typing import IO
from wsgiref.types import WSGIEnvironment

from flask import request
from werkzeug.exceptions import RequestTimeout, ServiceUnavailable, UnsupportedMediaType
from werkzeug.wsgi import get_input_stream

from fitq.service.api.turns import parsing_turn
from fitq.service.schemas.refusal import Malformed, TooLarge

_CHUNK = 1 << 20
_COMPRESSED_CHUNK = 1 << 16
_MAX_GZIP_MEMBERS = 10_000
_GZIP_MAGIC = b"\x1f\x8b"
# Past this size a body waits on disk, so that many slow uploads do not add up in memory.
_LARGE = 4 << 20
# The disk adds a tenth to the time of a batch, so one body at a time may keep this much off it.
_ROOMY = 32 << 20
_roomy_spool = threading.Lock()
_SILENT_SECONDS = 30
_DISCARD_SECONDS = 8


@contextmanager
def received(limit: int, advice: str = "Split the data over several jobs.") -> Iterator[bytes]:
    """Read the body. Parse it inside the block, which bounds the memory in use."""
    with _spool() as spool:
        try:
            if (request.content_length or 0) > limit:
                raise _too_large(limit)
            with _patience(request.environ, _SILENT_SECONDS):
                size = _fill(spool, _decoded(limit), limit)
        except TooLarge as error:
            raise TooLarge(f"{error} {advice}") from None
        spool.seek(0)
        with parsing_turn() if size > _LARGE else nullcontext():
            yield _undisguised(spool.read())


@contextmanager
def _spool() -> Iterator[IO[bytes]]:
    roomy = _roomy_spool.acquire(blocking=False)
    try:
        with SpooledTemporaryFile(_ROOMY if roomy else _LARGE) as spool:
            yield spool
    finally:
        if roomy:
            _roomy_spool.release()


def has_body() -> bool:
    """Say whether a body was sent to a route that reads none. This uses up its first byte."""
    with _patience(request.environ, _SILENT_SECONDS):
        return bool(_read(get_input_stream(request.environ), 1))


def discard_rest(environ: WSGIEnvironment) -> None:
    """Read what is left of a refused body, for a while, once the refusal has been sent.

    Many clients listen only after sending everything, and see a reset if the server hangs up.
    """
    stream, deadline = environ["wsgi.input"], time.monotonic() + _DISCARD_SECONDS
    if environ.get("wsgi.input_terminated"):
        with suppress(Exception), _patience(environ, _DISCARD_SECONDS / 4):
            while time.monotonic() < deadline and stream.read(_COMPRESSED_CHUNK):
                pass


@contextmanager
def _patience(environ: WSGIEnvironment, seconds: float) -> Iterator[None]:
    """Time out a client that stops sending, which would otherwise keep a thread for ever."""
    connection = environ.get("gunicorn.socket")
    if connection is None:
        yield
        return
    connection.settimeout(seconds)
    try:
        yield
    finally:
        connection.settimeout(None)


def _fill(spool: IO[bytes], chunks: Iterable[bytes], limit: int) -> int:
    size = 0
    for chunk in chunks:
        size += len(chunk)
        if size > limit:
            raise _too_large(limit, " once decompressed")
        try:
            spool.write(chunk)
        except OSError as error:
            raise ServiceUnavailable("The server has no room for this upload now.") from error
    return size


def _decoded(limit: int) -> Iterator[bytes]:
    encoding = request.headers.get("Content-Encoding", "").strip().lower()
    if encoding in ("", "identity"):
        return _sent(limit, _CHUNK)
    if encoding in ("gzip", "x-gzip", "deflate"):
        return _inflated(_sent(limit, _COMPRESSED_CHUNK), encoding)
    raise UnsupportedMediaType("This Content-Encoding is not read. Use gzip, deflate or none.")


def _sent(limit: int, chunk_size: int) -> Iterator[bytes]:
    stream, size = get_input_stream(request.environ), 0
    while chunk := _read(stream, chunk_size):
        size += len(chunk)
        if size > limit:
            raise _too_large(limit)
        yield chunk
    if size < (request.content_length or 0):
        raise Malformed(f"The body ended after {size:,} bytes, short of its Content-Length.")


def _read(stream: IO[bytes], size: int) -> bytes:
    try:
        return stream.read(size)
    except TimeoutError:
        raise RequestTimeout(f"Nothing more of the body came for {_SILENT_SECONDS} s.") from None
    except Exception:  # Each WSGI server has its own errors for bad framing.
        raise Malformed("The body broke off, or its chunks are badly framed.") from None


def _inflated(chunks: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    """Decompress no more than a chunk at a time, however well the input compresses."""
    damaged = Malformed(f"The body is not whole {encoding} data, as its Content-Encoding claims.")
    inflater, members = None, 0
    for pending in chunks:
        while pending:
            if inflater is None or inflater.eof:
                inflater, members = zlib.decompressobj(_window(pending, encoding)), members + 1
            if members > _MAX_GZIP_MEMBERS:
                raise damaged
            try:
                yield inflater.decompress(pending, _CHUNK)
            except zlib.error:
                raise damaged from None
            pending = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
    if inflater is not None:
        yield inflater.flush()
        if not inflater.eof:
            raise damaged


def _window(start: bytes, encoding: str) -> int:
    """zlib's code for the wrapper. Some clients send `deflate` with none."""
    if encoding != "deflate":
        return zlib.MAX_WBITS | 16
    wrapped = start[0] & 0x0F == zlib.DEFLATED and int.from_bytes(start[:2]) % 31 == 0
    return zlib.MAX_WBITS if wrapped else -zlib.MAX_WBITS


def _undisguised(content: bytes) -> bytes:
    if content.startswith(_GZIP_MAGIC):
        raise UnsupportedMediaType("The body is gzip data. Say so with `Content-Encoding: gzip`.")
    return content


def _too_large(limit: int, state: str = "") -> TooLarge:
    return TooLarge(f"The body is larger than the limit of {limit:,} bytes{state}.")
