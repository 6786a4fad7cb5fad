import numba
import numpy as np
import pytest

from sktime_cpd._stats.layout import layout, named, width

FIELDS = layout("level", ("ring", 2), "count")


def write(table):
    row, cells = named(table, FIELDS, 1), named(table[2], FIELDS, 1)
    row.level += 100
    row.ring[1] = -1
    cells.count = named(table[0], FIELDS).count


@pytest.mark.parametrize("compiled", [False, True])
def test_fields_are_the_cells_of_the_flat_array(compiled):
    table = np.arange(15.0).reshape(3, 5)
    expected = table.copy()
    expected[1, 0], expected[1, 2], expected[2, 4] = 105, -1, 3
    (numba.njit(write) if compiled else write)(table)
    np.testing.assert_array_equal(table, expected)


def test_a_table_gives_each_field_as_a_column():
    table = np.zeros((2, width(FIELDS) + 1))
    named(table, FIELDS).count = [7, 8]
    assert table.tolist() == [[0, 0, 0, 7, 0], [0, 0, 0, 8, 0]]


def test_a_name_that_numpy_would_hide_is_refused():
    with pytest.raises(ValueError, match="mean"):
        layout("level", "mean")
