import numpy as np
import pytest

from dsrnode.link.codec import MalformedError
from dsrnode.link.shapes import expect_indices, expect_reals


def test_reals_of_the_expected_shape_pass_as_they_are():
    array = np.ones((2, 3))
    assert expect_reals(array, 2, 3) is array


@pytest.mark.parametrize(
    "array",
    [np.ones(1), np.ones(4), np.ones((3, 1)), np.ones(3, complex), np.ones(3, int)],
    ids=repr,
)
def test_other_shapes_and_kinds_are_refused(array):
    with pytest.raises(MalformedError, match=r"in place of .* shape \(3,\)"):
        expect_reals(array, 3)


def test_narrow_indices_are_widened_for_arithmetic():
    assert (expect_indices(np.array([0, 255], np.uint8), 256) - 1).tolist() == [-1, 254]
    assert expect_indices(np.zeros(0, np.uint8), 0).tolist() == []


@pytest.mark.parametrize("indices", [[3], [-1], [1.0], [True], [[1]]], ids=repr)
def test_what_is_no_index_is_refused(indices):
    with pytest.raises(MalformedError, match="indices below 3"):
        expect_indices(np.array(indices), 3)
