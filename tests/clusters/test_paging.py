"""Reassembling a list that came in numbered parts."""

from types import SimpleNamespace

import pytest

from sedaemon.clusters.paging import has_every_index, has_stated_count, reassemble
from sedaemon.clusters.prepayment.client import is_whole_log


def part(index, total, name="only"):
    return SimpleNamespace(command_index=index, total_number_of_commands=total, name=name)


def name_of(each):
    return each.name


@pytest.mark.parametrize("is_whole", [has_stated_count, has_every_index, is_whole_log])
def test_parts_are_put_in_order_and_a_repeated_one_counts_once(is_whole):
    first = part(0, 2)
    second = part(1, 2)
    assert reassemble([second, second], is_whole, name_of) == ([], True)
    assert reassemble([second, second, first], is_whole, name_of) == ([[first, second]], False)


def test_a_whole_list_is_told_apart_from_one_that_broke_off():
    whole = part(0, 1, "monday")
    broken = part(0, 2, "tuesday")
    assert reassemble([whole, broken], has_every_index, name_of) == ([[whole]], True)


def test_a_table_needs_the_part_with_index_zero():
    assert reassemble([part(1, 2), part(2, 2)], has_every_index, name_of) == ([], True)


def test_a_prepayment_log_without_a_count_ends_at_the_part_marked_last():
    # SE 1.2a D.7.2.4.5.2
    parts = [part(0, 0), part(0xFE, 0)]
    assert reassemble(parts[:1], is_whole_log, name_of) == ([], True)
    assert reassemble(parts, is_whole_log, name_of) == ([parts], False)
