import threading
import time

import pytest

from dinucfit.core.parallel import thread_map


def test_outcomes_keep_their_order_when_the_first_ends_last():
    second_done = threading.Event()

    def work(item, _):
        if item == 0:
            assert second_done.wait(30)
        second_done.set()
        return item

    assert list(thread_map(work, range(5))) == [0, 1, 2, 3, 4]


def test_an_error_reaches_the_caller_and_leaves_no_thread():
    before = threading.active_count()
    with pytest.raises(ZeroDivisionError):
        list(thread_map(lambda item, _: 1 / item, [1, 0, 2]))
    assert threading.active_count() == before


@pytest.mark.parametrize("items", [1, 6])
def test_progress_rises_to_one_in_the_callers_thread(items):
    reports = []

    def work(item, progress):
        progress("Working", 0.5)
        progress("Working", 1)

    list(thread_map(work, range(items), lambda *r: reports.append((*r, threading.get_ident()))))
    stages, fractions, threads = zip(*reports, strict=True)
    assert (set(stages), set(threads)) == ({"Working"}, {threading.get_ident()})
    assert list(fractions) == sorted(fractions)
    assert fractions[-1] == 1


def test_a_progress_that_raises_stops_running_work_and_drops_the_rest():
    begun, finished = [], []

    def work(item, progress):
        begun.append(item)
        for _ in range(3000):
            progress("Working", 0)
            time.sleep(0.01)
        finished.append(item)

    def cancel(stage, fraction):
        raise InterruptedError

    with pytest.raises(InterruptedError):
        list(thread_map(work, range(100), cancel))
    assert 0 < len(begun) <= 3
    assert not finished
