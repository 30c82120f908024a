"""Turn a file's bytes into lines of text, or say what else the file is."""

import codecs
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain

from fitq.solver.errors import InputError
from fitq.tables.cells import without_markers
from fitq.tables.errors import TableTooLarge
from fitq.tables.options import is_charset

_LONGEST_LINE = 1 << 23
_CHUNK = 1 << 20
_BLOCK = 1 << 16
_SNIFFED = 4096

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SIGNATURES = {
    b"%PDF-": "a PDF document",
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
    b"\x1f\x8b": "a gzip archive",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy array",
    b"MATLAB 5": "a MATLAB file",
    b"PAR1\x15": "a Parquet file",
}
_MARKUP = {
    re.compile(r'\s*(\{\s*"|\[\s*[\[{])'): "JSON",
    re.compile(r"\s*<(\?xml|!doctype|html|table)", re.IGNORECASE): "HTML or XML",
}
_USUAL_DEFAULTS = ("iso8859-1", "cp1252")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1f]")


def choose_encoding(content: bytes, given: str | None) -> str:
    """The encoding in which the whole file is text."""
    for signature, kind in _SIGNATURES.items():
        if content.startswith(signature):
            raise _not_a_table(kind)
    declared = given or _evident_encoding(content)
    # Latin-1 covers the five bytes that Windows-1252 leaves undefined.
    candidates = [declared] if declared else ["utf-8", "windows-1252", "latin-1"]
    encoding = next((name for name in candidates if _decodes(content, name)), None)
    if encoding is None:
        raise InputError(
            "file.encoding",
            f"The file is not valid {declared} text: it is damaged, or in another encoding. "
            "Name the right one with the option encoding, or save the file as UTF-8.",
        )
    _check_is_table(content[:_SNIFFED].decode(encoding, "ignore").lstrip("\ufeff"))
    return encoding


def declared_encoding(content: bytes, charset: str) -> str | None:
    """The encoding of text that was sent with a charset, or None if the charset cannot be true.

    Many clients declare a default charset without a look at the file, so what the bytes prove wins.
    """
    if not is_charset(charset) or not _decodes(content, charset):
        return None
    name = codecs.lookup(charset).name
    if evident := _evident_encoding(content):
        return evident if name.startswith(evident[:6]) else None
    is_utf8 = not content.isascii() and _decodes(content, "utf-8")
    return None if is_utf8 and name in _USUAL_DEFAULTS else name


def read_text(content: bytes, encoding: str) -> Iterator[str]:
    """The file's text in pieces of whole lines, decoded as they are needed to spare memory."""
    stream = io.TextIOWrapper(io.BytesIO(content), encoding, newline=None)
    while block := stream.read(_BLOCK):
        rest = stream.readline(_LONGEST_LINE)
        if len(rest) == _LONGEST_LINE:
            raise TableTooLarge(
                "file",
                f"A line is longer than {_LONGEST_LINE:,} characters. "
                "Put each row of the table on a line of its own.",
            )
        # Joining files leaves byte order marks inside, and DOS programs end with Ctrl-Z.
        text = (block + rest).replace("\ufeff", "").replace("\x1a", "")
        yield without_markers(text)


def lines_in(pieces: Iterable[str]) -> Iterator[str]:
    return chain.from_iterable(map(io.StringIO, pieces))


def _evident_encoding(content: bytes) -> str | None:
    for mark, name in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return name
    # In UTF-16, every other byte of a digit is zero.
    start = content[:_SNIFFED]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8" if content.startswith(codecs.BOM_UTF8) else None


def _decodes(content: bytes, encoding: str) -> bool:
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for start in range(0, len(content), _CHUNK):
            decoder.decode(content[start : start + _CHUNK])
        decoder.decode(b"", final=True)
    except UnicodeError:
        return False
    return True


def _check_is_table(start: str) -> None:
    text = start.rstrip("\0\x1a")
    if len(_CONTROL.findall(text)) > max(2, len(text) / 20):
        raise _not_a_table("binary data")
    for pattern, kind in _MARKUP.items():
        if pattern.match(text):
            raise _not_a_table(kind)


def _not_a_table(kind: str) -> InputError:
    return InputError(
        "file", f"The file is {kind}, not a table. Save the data as CSV or as an Excel workbook."
    )
