"""Files in the layouts of instruments are read rightly, or refused with the option that works."""

import json

import numpy as np
import pytest

from fitq.solver.errors import InputError
from fitq.tables import ChooseTable, read_table
from tests.files.makers import EXPORTS
from tests.files.reading import INSTRUMENTS, read, refusal

EXPECTED = json.loads((INSTRUMENTS / "expected.json").read_text())
TABLE_WANTED = {"gamry-two-tables.DTA": 2, "jcamp-three-blocks.jdx": 1, "xps-regions.xy": 1}


def as_numbers(column):
    return column / np.timedelta64(1, "s") if column.dtype.kind == "m" else column


@pytest.mark.parametrize("name", [name for name in EXPECTED if "rows" in EXPECTED[name]])
def test_a_sample_has_its_outcome(name):
    expected = EXPECTED[name]
    if name in TABLE_WANTED:
        with pytest.raises(ChooseTable, match="option table"):
            read_table(INSTRUMENTS / name)
    table = read_table(INSTRUMENTS / name, table=TABLE_WANTED.get(name))
    assert table.layout.rows == (expected["rows"] or 16)
    assert set(expected["names"]) <= set(table)
    starts = [as_numbers(c[:2]).tolist() for c in table.values() if c.dtype.kind in "fm"]
    for pair in expected["columns_starting"]:
        assert pytest.approx(pair) in starts


def test_the_sample_of_formulas_without_results_is_refused():
    with pytest.raises(InputError, match="line 2, in column 'y', a formula has no result"):
        read_table(INSTRUMENTS / "formulas-never-calculated.xlsx")


@pytest.mark.parametrize("name", EXPORTS)
def test_a_makers_layout_gives_its_curves(name):
    export = EXPORTS[name]
    for option in export.options:
        assert refusal(export.text()).field == f"file.{option}"
    table = read(export.text(), **export.options)
    for key, values in export.columns.items():
        column = table[key if isinstance(key, str) else list(table)[key]]
        assert column.dtype.kind in "fm", table.flaws
        np.testing.assert_allclose(as_numbers(column), values, rtol=1e-12, atol=1e-15)


@pytest.mark.parametrize("name", EXPORTS)
def test_the_options_that_were_reported_read_the_same_table_again(name):
    table = read(EXPORTS[name].text(), **EXPORTS[name].options)
    options = {name: getattr(table.layout, name) for name in ("delimiter", "table", "last_line")}
    again = read(EXPORTS[name].text(), **options)
    np.testing.assert_equal(dict(again), dict(table))
