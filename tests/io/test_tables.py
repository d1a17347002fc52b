import pytest

from segshift.io._tables import parse_table


@pytest.mark.parametrize("has_header", [None, True])
def test_a_separator_at_each_lines_end_costs_no_row(has_header):
    table = parse_table(b"x,y,\n1,2,\n3,4,\n", has_header=has_header)
    assert (table.names[:2], list(table.columns[0]), table.skipped) == (["x", "y"], ["1", "3"], 0)
