from dinucfit.worker.scheduler import fair_order
from dinucfit.worker.store import Ticket


def order(jobs, leased="", **since_turn):
    tickets = [Ticket(f"{time:03}", job[0], job) for time, job in enumerate(jobs.split())]
    return " ".join(each.job_id for each in fair_order(tickets, set(leased.split()), since_turn))


def test_clients_take_turns_and_each_keeps_its_own_order():
    assert order("a1 a2 a3 b1 c1 b2") == "a1 b1 c1 a2 b2 a3"


def test_a_running_job_counts_as_a_turn():
    assert order("a1 a2 a3 b1 b2 b3", leased="a1 a2") == "b1 b2 a3 b3"


def test_an_old_backlog_does_not_win_every_free_slot():
    assert order("a2 a3 b1", a=1, b=60) == "b1 a2 a3"
