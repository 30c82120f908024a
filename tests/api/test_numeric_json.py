"""The quick way through a large body gives what the ordinary parser does, or stands aside."""

import numpy as np
import orjson
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fitq.service.schemas.json_text import encode_json
from fitq.service.schemas.numeric_json import parse_with_arrays

NUMBERS = st.integers(-(2**63), 2**64 - 1) | st.floats(allow_nan=False, allow_infinity=False)
CELLS = st.floats(-9, 9) | NUMBERS | st.sampled_from([None, True, "2", "[", {}])
COLUMNS = st.recursive(st.floats(-9, 9) | CELLS, lambda inner: st.lists(inner, max_size=3))


def parse(text):
    return parse_with_arrays(text, text.count(b","), text.count(b"["))


def test_plain_columns_become_arrays():
    body = parse(
        b'{"tags": ["[a]"], "data": {"x": [1, 2.5], "y": [[1, 2], [3, 4]], "g": [1, null]}}'
    )
    assert (body["tags"], list(body["data"]), body["data"]["g"]) == (["[a]"], [*"xyg"], [1, None])
    assert isinstance(body["data"]["x"], np.ndarray)
    assert body["data"]["y"].tolist() == [[1, 2], [3, 4]]


def test_one_body_leaves_no_trace_in_another():
    first = parse(b'{"name": "one", "data": {"x": [1, 2]}}')
    for refused in (b'{"data": {"x": [1], "x": [2]}}', b'{"data": {"x": [1,', b'{"date": {}}'):
        assert parse(refused) is None
        assert parse(b'{"name": "two", "data": {"x": [7, 8]}}')["data"]["x"].tolist() == [7, 8]
    assert (first["name"], first["data"]["x"].tolist()) == ("one", [1, 2])


@pytest.mark.parametrize(
    "columns", ['"x": [1, [2]]', '"x": [[1, 2], [3, [4]]]', '"x": [1], "x": [2]', '"x": [1e999]']
)
def test_what_it_would_misread_is_left_alone(columns):
    assert parse(f'{{"data": {{{columns}}}}}'.encode()) is None


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.dictionaries(st.sampled_from("xy[\0"), COLUMNS, max_size=2))
def test_it_never_changes_a_value(data):
    body = parse(orjson.dumps({"data": data}))
    assert body is None or orjson.loads(encode_json(body)) == {"data": data}
