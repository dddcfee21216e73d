"""Nodes that do not agree are refused, by name and cause, before any work."""

import dataclasses

import numpy as np
import pytest

from dsrnode import InputError
from dsrnode.data.matrices.blocks import as_block
from dsrnode.problems.job import Job
from tests.support.inject import outcomes_of
from tests.support.problems import planted, relative_error

A, B, TRUTH = planted()
NAMES = [f"c{index}" for index in range(60)]


def changing(**fields):
    def edit(shares):
        values = {key: change(shares[2]) for key, change in fields.items()}
        shares[2] = dataclasses.replace(shares[2], **values)

    return edit


def refusal(partition, edit, **job):
    outcomes = outcomes_of(A, B, "ring:4", Job(**job), partition, edit)
    assert len(outcomes) == 4 and all(isinstance(o, InputError) for o in outcomes.values())
    (message,) = {str(outcome) for outcome in outcomes.values()}
    return message


def test_another_number_of_columns():
    message = refusal("rows", changing(matrix=lambda share: as_block(share.matrix.dense()[:, 1:])))
    assert "number of columns: '59' at n2; '60' at n0, n1, n3" in message


def test_another_partition():
    assert "partition: 'columns' at n2" in refusal("rows", changing(partition=lambda _: "columns"))


def test_another_b():
    message = refusal("columns", changing(measurements=lambda _: B + np.eye(30)[7] * 1e-12))
    assert "measurements" in message and "at n2;" in message


def test_another_number_of_rows():
    edit = changing(matrix=lambda s: as_block(s.matrix.dense()[1:]), measurements=lambda _: B[1:])
    assert "number of rows: '29' at n2" in refusal("columns", edit)


def test_blocks_of_columns_that_overlap():
    message = refusal("columns", changing(first_column=lambda share: share.first_column - 1))
    assert "n2 has [data] first_column = 29" in message


def test_weights_of_the_wrong_length():
    assert "has 5 entries, but A has 60" in refusal("rows", lambda _: None, weights=np.ones(5))


def test_complex_data_for_a_method_that_cannot_take_it():
    edit = changing(measurements=lambda share: share.measurements * 1j)
    assert "nesterov cannot take complex data" in refusal("rows", edit, method="nesterov")


def naming(order, names):
    def edit(shares):
        shares[:] = [dataclasses.replace(share, column_names=NAMES) for share in shares]
        matrix = as_block(shares[2].matrix.dense()[:, order])
        shares[2] = dataclasses.replace(shares[2], matrix=matrix, column_names=names)

    return edit


def test_columns_in_another_order_are_matched_by_name():
    order = np.random.default_rng(0).permutation(60)
    outcomes = outcomes_of(A, B, "ring:4", Job(), edit=naming(order, [NAMES[i] for i in order]))
    for result in outcomes.values():
        assert result.columns == NAMES and relative_error(result.x, TRUTH) < 1e-6


def test_another_set_of_columns_is_refused_by_name():
    message = refusal("rows", naming(np.arange(60), ["height", *NAMES[1:]]))
    assert "n2" in message and "height" in message and "c0" in message


@pytest.mark.parametrize("widths", [(0, 1, 59, 0), (20, 20, 20, 0)])
def test_blocks_without_offsets_line_up_by_name_and_may_be_empty(widths):
    def edit(shares):
        for number, block in enumerate(np.split(A, np.cumsum(widths)[:-1], axis=1)):
            shares[number] = dataclasses.replace(
                shares[number], matrix=as_block(block.copy()), first_column=None
            )

    outcomes = outcomes_of(A, B, "ring:4", Job(), "columns", edit)
    results = [outcomes[f"n{number}"] for number in range(4)]
    assert [result.first_column for result in results] == [0, *np.cumsum(widths)[:-1]]
    assert relative_error(np.concatenate([result.x for result in results]), TRUTH) < 1e-6
