"""Damaged files give a table or an InputError, and a damaged cell never changes its neighbours."""

import random
from functools import partial

import numpy as np
import pytest

from fitq.solver.errors import InputError
from tests.files.makers import EXPORTS
from tests.files.reading import INSTRUMENTS, SAMPLES, read, with_sheet

WORDS = """0 1 12 1.5 1,5 1,234 1.234 -3 1e9 1e999 inf NA - % # // " "" x y s group Total é $ ---
2024-01-31 20240131 1/2/24 0000-00-00 12:30 999999:59:59 10:00Z sep=; ٣ ² 1_0 (s)
OVER 5mM 0:00:00 1900-01-01 Time Start Increment Gain: Results A B 2 3 @ s9 J1 ##END= ##PAGE= $$"""
TOKENS = [*WORDS.split(), *" \0\x1f\x1a\u00a0\u2028\ufeff", "", "2024-01-31 10:00", "9" * 500]
WORKBOOKS = (".xlsx", ".xls", ".ods")
GAPS = [",", ";", "\t", " ", "|", "\n", "\r", "\r\n"]
OPTIONS = {
    "delimiter": ["comma", "semicolon", "tab", "space"],
    "decimal": ["point", "comma"],
    "date_order": ["dmy", "mdy", "ymd"],
    "encoding": ["utf-16", "latin-1", "shift_jis"],
    "header_line": [0, 1, 2, 5, 10**30],
    "table": [1, 2, 10**30],
    "last_line": [1, 3, 12, 10**30],
    "transpose": [True, False],
    "clock": ["hours", "minutes"],
}


def mutated(rng, content):
    content = bytearray(content)
    for _ in range(rng.randint(1, 6)):
        at = rng.randrange(len(content) + 1)
        new = rng.choice([rng.randbytes(1), rng.choice(TOKENS + GAPS).encode(), b""])
        content[at : at + rng.choice([0, 1, 1, 20])] = new
    return bytes(content)


def invented(rng):
    gap = rng.choice(GAPS[:5])
    columns = [rng.sample(TOKENS, rng.randint(1, 3)) for _ in range(rng.randint(1, 4))]
    lines = [[rng.choice(tokens) for tokens in columns] for _ in range(rng.randint(1, 8))]
    lines.insert(0, rng.sample(TOKENS, rng.randint(0, 4)))
    return "\n".join(map(gap.join, lines)).encode()


def check(files, least_read, reader=read):
    """Each file, with its options, gives a whole table or a refusal; and enough give a table."""
    tables = 0
    for content, options in files:
        try:
            table = reader(content, **options)
        except InputError:
            continue
        tables += 1
        assert {len(column) for column in table.columns.values()} == {table.layout.rows}
        for name in table.flaws:
            assert table.refusal(name).message.isprintable()
    assert tables >= least_read * len(files), f"Only {tables} of {len(files)} files were read."


def some_options(rng):
    return {name: rng.choice(each) for name, each in OPTIONS.items() if rng.random() < 0.1}


def test_a_reader_that_refuses_everything_fails_the_check():
    def refuse(content):
        raise InputError("file", "No.")

    with pytest.raises(AssertionError, match="Only 0 of 1"):
        check([(b"x,y\n1,2\n3,4\n", {})], 0.01, refuse)


@pytest.mark.parametrize("seed", range(3))
def test_damaged_text_never_crashes_the_reader(seed):
    rng = random.Random(seed)
    samples = [path.read_bytes() for path in sorted(SAMPLES.iterdir()) if path.suffix != ".xlsx"]
    check([(mutated(rng, rng.choice(samples)), some_options(rng)) for _ in range(400)], 0.35)
    check([(invented(rng), some_options(rng)) for _ in range(400)], 0.3)


def shuffled(rng, content):
    """The same lines, with a few dropped, repeated or moved."""
    lines = content.split(b"\n")
    for _ in range(rng.randint(1, 4)):
        at, other = rng.randrange(len(lines)), rng.randrange(len(lines))
        lines[at : at + rng.choice([0, 1, 5])] = lines[other : other + rng.choice([1, 1, 3])]
    return b"\n".join(lines)


@pytest.mark.parametrize("seed", range(3))
def test_a_damaged_instrument_file_never_crashes_the_reader(seed):
    rng = random.Random(seed)
    paths = [path for path in sorted(INSTRUMENTS.iterdir()) if path.suffix not in WORKBOOKS]
    samples = [path.read_bytes() for path in paths] + [e.text().encode() for e in EXPORTS.values()]
    damaged = (rng.choice([mutated, shuffled])(rng, rng.choice(samples)) for _ in range(200))
    check([(content, some_options(rng)) for content in damaged], 0.35)


def test_a_damaged_workbook_never_crashes_the_reader():
    """The archive's checksums catch nearly all damage to it, so its sheet is damaged too."""
    rng = random.Random(0)
    content = (SAMPLES / "workbook.xlsx").read_bytes()
    archives = [mutated(rng, content) for _ in range(20)]
    sheets = [with_sheet(content, partial(mutated, rng)) for _ in range(20)]
    check([(each, {}) for each in (content, *archives, *sheets)], 0.02)


def test_a_stray_letter_is_refused_wherever_it_falls():
    clean = (SAMPLES / "clean.csv").read_text()
    expected = read(clean).columns
    for at in range(clean.index("\n") + 1, len(clean)):
        table = read(clean[:at] + "q" + clean[at:])
        (flawed,) = table.flaws
        assert f"line {clean.count(chr(10), 0, at) + 1}," in table.refusal(flawed).message
        for name in expected.keys() - {flawed}:
            np.testing.assert_array_equal(table.columns[name], expected[name])
