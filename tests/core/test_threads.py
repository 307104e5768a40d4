import threading

import pytest

from dinucfit.core.threads import map_in_threads


def test_outcomes_keep_their_order_when_the_first_ends_last():
    second_done = threading.Event()

    def work(item):
        if item == 0:
            assert second_done.wait(30)
        second_done.set()
        return item

    assert list(map_in_threads(work, range(5))) == [0, 1, 2, 3, 4]


def test_an_error_reaches_the_caller_and_leaves_no_thread():
    before = threading.active_count()
    with pytest.raises(ZeroDivisionError):
        list(map_in_threads(lambda item: 1 / item, [1, 0, 2]))
    assert threading.active_count() == before
