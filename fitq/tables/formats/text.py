"""Turn a file's bytes into lines of text, or say what else the file is."""

import codecs
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import TYPE_CHECKING

from fitq.solver.errors import InputError
from fitq.tables.errors import TableTooLarge
from fitq.tables.options import is_charset
from fitq.tables.values.marks import without_markers

if TYPE_CHECKING:
    from charset_normalizer import CharsetMatch

WINDOWS_1252 = "windows-1252"

# Left to choose among all that it knows, the library takes 'µA' for Thai or Chinese.
_ENCODINGS = ("ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252")
_USUAL_NAMES = {"ascii": "utf-8", "cp1252": WINDOWS_1252}
_MOST_MESS = 3
"""The library's measure of unlikely text. Its default suits prose, and turns down a column of
'4 €'. UTF-16 that is taken for bytes measures about 4."""
_LONGEST_LINE = 1 << 23
_BLOCK = 1 << 16
_OTHER_FORMATS = {
    rb"%PDF-": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff": "an image",
    rb"\x1f\x8b": "a gzip archive",
    rb"\x89HDF": "an HDF5 file",
    rb"\x93NUMPY": "a NumPy array",
    rb"MATLAB 5": "a MATLAB file",
    rb"PAR1\x15": "a Parquet file",
    rb'(\xef\xbb\xbf)?\s*(\{\s*"|\[\s*[\[{])': "JSON",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": "HTML or XML",
}


def check_format(content: bytes) -> None:
    """Refuse, by its name, a well-known kind of file that is not read."""
    for start, kind in _OTHER_FORMATS.items():
        if re.match(start, content[:_BLOCK]):
            raise _not_a_table(kind)


def encoding_of(content: bytes) -> str:
    """The encoding of a file that comes with none: UTF-8, UTF-16, UTF-32 or Windows-1252."""
    for match in _matches(_telling_part(content)):
        return _USUAL_NAMES.get(match.encoding, match.encoding.replace("_", "-"))
    raise _not_in("UTF-8, UTF-16 or Windows-1252")


def is_in(charset: str, content: bytes) -> bool:
    """Whether bytes bear out their charset, which many clients declare without a look at them."""
    content = _telling_part(content)
    matches = _matches(content, codecs.lookup(charset).name) if is_charset(charset) else []
    return any(str(m) == content.decode(charset, "replace").removeprefix("\ufeff") for m in matches)


def _telling_part(content: bytes) -> bytes:
    """As much of a file as says anything of its encoding."""
    return content[:_BLOCK] if content.isascii() else content


def _matches(content: bytes, *declared: str) -> list["CharsetMatch"]:
    """The ways to read the bytes as text, the most usual first. UTF-8 is never valid by chance."""
    from charset_normalizer import from_bytes  # A fit of arrays needs only NumPy and SciPy.

    matches = from_bytes(content, threshold=_MOST_MESS, cp_isolation=[*_ENCODINGS, *declared])
    unicode = [match for match in matches if match.encoding in ("ascii", "utf_8")]
    return unicode or sorted(matches, key=lambda match: match.encoding != "cp1252")


def read_text(content: bytes, encoding: str, last_line: int | None) -> Iterator[str]:
    """The file's text in pieces of whole lines, decoded as they are needed to spare memory."""
    stream = io.TextIOWrapper(io.BytesIO(content), encoding, newline=None)
    room = min(last_line or len(content), len(content))
    try:
        while room > 0 and (block := stream.read(_BLOCK)):
            if len(rest := stream.readline(_LONGEST_LINE)) == _LONGEST_LINE:
                message = f"A line is longer than {_LONGEST_LINE:,} characters."
                raise TableTooLarge("file", f"{message} Put each row on a line of its own.")
            # Joining files leaves byte order marks inside, and DOS programs end with Ctrl-Z.
            text = without_markers((block + rest).replace("\ufeff", "").replace("\x1a", " "))
            count = text.count("\n") if last_line else 0
            yield text if count < room else "".join(islice(lines_in([text]), room))
            room -= count
    except UnicodeError:
        raise _not_in(encoding) from None


def lines_in(pieces: Iterable[str]) -> Iterator[str]:
    return chain.from_iterable(map(io.StringIO, pieces))


def _not_in(encodings: str) -> InputError:
    return InputError(
        "file.encoding",
        f"The file is not {encodings} text: it is binary, damaged or in another encoding. "
        "Name the right one with the option encoding, or save the file as UTF-8.",
    )


def _not_a_table(kind: str) -> InputError:
    return InputError(
        "file", f"The file is {kind}, not a table. Save the data as CSV or as an Excel workbook."
    )
