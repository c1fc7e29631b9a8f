import itertools
import threading

import pytest

from naturerun.memo import Memo
from naturerun.parallel import available_cores, parallel_map, using_cores


def test_results_come_in_order_from_threads_that_share_the_cores():
    together = threading.Barrier(2, timeout=60)

    def work(item):
        together.wait()
        return item, available_cores()

    with using_cores(6):
        assert list(parallel_map(work, range(4), at_once=2)) == [(item, 3) for item in range(4)]


def test_items_are_drawn_only_as_needed_and_errors_come_through():
    items = itertools.count(-2)
    with using_cores(2), pytest.raises(ZeroDivisionError):
        list(parallel_map(lambda item: 1 / item, items))
    assert next(items) < 5


def test_a_memo_computes_once_for_many_threads_and_forgets_the_oldest():
    memo, made = Memo(2), []
    with using_cores(4):
        list(parallel_map(lambda key: memo.get(key, lambda: made.append(key)), "aaaaaaaa"))
    for key in "bacba":
        memo.get(key, lambda key=key: made.append(key))
    assert "".join(made) == "abcba"
