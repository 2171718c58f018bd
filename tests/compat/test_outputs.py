"""Outputs keep their fields. tests/live and tests/view check those of a running testbed."""

import pytest

from tests.compat import outputs


def test_commands_that_need_no_testbed_print_the_fields_that_they_did(tmp_path):
    assert outputs.broken(outputs.of_files(tmp_path)) == []


def test_the_labs_tables_and_an_observers_have_the_columns_that_they_had():
    assert outputs.broken(outputs.of_lab()) == []


@pytest.mark.parametrize(
    ("new", "found"),
    [
        ([{"a": [{"b": 2.5, "c": 1}], "d": "x", "e": 1}], []),
        ([{"a": [], "d": None}], []),
        ([{"a": [], "d": "x"}, {"a": [{"c": 1}], "d": "x"}], [".a[].b is gone"]),
        ([{"a": [{"b": 1}]}], [".d is gone"]),
        ([{"a": [{"b": "1"}], "d": "x"}], [".a[].b was ['number'], and is ['text']"]),
        ([], [" is gone", ".a is gone", ".a[] is gone", ".a[].b is gone", ".d is gone"]),
    ],
)
def test_a_lost_field_is_told_from_a_new_or_an_empty_one(new, found):
    assert list(outputs.breaks(outputs.shape([{"a": [{"b": 1}], "d": "x"}]), new)) == found
