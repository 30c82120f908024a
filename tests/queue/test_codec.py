import numpy as np
import pytest

from fitq.service.store.codec import pack_arrays, unpack_arrays


def test_every_kind_of_array_comes_back_as_it_was():
    arrays = {
        "odd": np.array([True, False, True]),
        "floats": np.array([[np.nan, np.inf], [-0.0, 5e-324]]).T,
        "big-endian": np.arange(3, dtype=">i4"),
        "times": np.array(["2024-02-29T12:00", "NaT"], dtype="datetime64[us]"),
        "text": np.array(["é\0", None], dtype=object),
        "empty": np.empty((0, 4)),
        "scalar": np.array(2.5),
    }
    back = unpack_arrays(pack_arrays(arrays))
    assert list(back) == list(arrays)
    for name, array in arrays.items():
        assert (back[name].shape, back[name].dtype.kind) == (array.shape, array.dtype.kind)
        np.testing.assert_array_equal(back[name], array)


def test_objects_are_never_stored():
    with pytest.raises(TypeError):
        pack_arrays({"x": np.array([object()])})


def test_a_later_format_is_refused_and_not_misread():
    content = bytearray(pack_arrays({"x": np.ones(2)}))
    content[4] = 2
    with pytest.raises(ValueError, match="newer fitq"):
        unpack_arrays(bytes(content))
