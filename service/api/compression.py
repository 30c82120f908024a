"""Answers in the form that a client asks for: compressed, or as plain bytes."""

import zlib
from collections.abc import Iterable, Iterator

from flask import Response, request

BYTES = "application/octet-stream"
_COMPRESSED = ("application/json", "text/csv", "image/svg+xml")
_SMALL = 4096
_QUICKEST = 1
_GZIP = zlib.MAX_WBITS | 16


def is_binary(media_type: str) -> bool:
    return not (media_type.startswith("text/") or media_type.endswith("json"))


def negotiated(response: Response) -> Response:
    """Compress a large answer of the API on request, and call a file bytes if that is asked for.

    The dashboard's pages are left alone, since their length would then betray their tokens.
    """
    kind = response.mimetype or ""
    if response.status_code != 200 or not request.path.startswith(("/v1/", "/openapi")):
        return response
    if is_binary(kind) and request.accept_mimetypes.best_match([kind, BYTES]) == BYTES:
        response.mimetype = BYTES
    if kind not in _COMPRESSED or (response.content_length or _SMALL) < _SMALL:
        return response
    response.vary.add("Accept-Encoding")
    if request.accept_encodings["gzip"] > 0:
        response.response = _gzipped(response.iter_encoded())
        response.content_encoding = "gzip"
        del response.headers["Content-Length"]
    return response


def _gzipped(pieces: Iterable[bytes]) -> Iterator[bytes]:
    packer = zlib.compressobj(_QUICKEST, wbits=_GZIP)
    yield from filter(None, map(packer.compress, pieces))
    yield packer.flush()
