"""The map over workers, with other workers that come at the moment they are called."""

import shutil
from contextlib import suppress
from itertools import islice

import pytest

from dinucfit.worker import parallel
from dinucfit.worker.parallel import WorkerMap, run_items


def negate(item, progress):
    progress("Negating", 0.5)
    return -item


def mapped(folder, others, work=negate, items=(1, 2, 3, 4), patience=600):
    """The outcomes, and the number of items that the job's own worker did."""
    own = []
    spread = WorkerMap(folder, folder, lambda wanted: others(), patience)
    outcomes = list(spread(work, items, lambda stage, fraction: own.append(fraction)))
    assert not list(folder.iterdir())
    return outcomes, len(own)


def do_items(folder, most=None):
    return list(islice(run_items(folder, folder), most))


def test_a_job_needs_no_other_worker(tmp_path):
    assert mapped(tmp_path, lambda: None) == ([-1, -2, -3, -4], 4)


def test_a_lone_item_needs_no_files(tmp_path):
    spread = WorkerMap(tmp_path, tmp_path, pytest.fail, 600)
    assert list(spread(lambda item, progress: list(tmp_path.iterdir()), [0])) == [[]]


def test_other_workers_take_the_last_items(tmp_path):
    def others():
        assert [do_items(tmp_path, 1), do_items(tmp_path, 1)] == [[3], [2]]

    assert mapped(tmp_path, others) == ([-1, -2, -3, -4], 2)


def read_beside(path, progress):
    return path.read_text(), path.with_suffix(".out")


def test_paths_in_the_data_directory_travel_relative(tmp_path):
    here, there = tmp_path / "here", tmp_path / "there"
    (here / "work").mkdir(parents=True)

    def others():
        shutil.copytree(here, there)
        (there / "input").write_text("only there")
        assert list(run_items(there, there / "work")) == [1, 0]
        shutil.copytree(there / "work", here / "work", dirs_exist_ok=True)

    spread = WorkerMap(here, here / "work", lambda wanted: others(), 600)
    assert (
        list(spread(read_beside, [here / "input"] * 2)) == [("only there", here / "input.out")] * 2
    )


def test_a_worker_of_another_release_takes_nothing(tmp_path, monkeypatch):
    def others():
        monkeypatch.setattr(parallel, "code_fingerprint", lambda: "another")
        assert do_items(tmp_path) == []

    assert mapped(tmp_path, others) == ([-1, -2, -3, -4], 4)


def test_a_silent_workers_item_is_done_again(tmp_path):
    def others():
        (next(tmp_path.iterdir()) / "3.claim").touch()

    assert mapped(tmp_path, others, patience=0.05) == ([-1, -2, -3, -4], 4)


@pytest.mark.parametrize("damaged", ["3.item", "3.outcome"])
def test_nobody_waits_for_a_worker_that_failed(tmp_path, damaged):
    def others():
        path = next(tmp_path.iterdir()) / damaged
        if damaged == "3.item":
            path.write_bytes(b"")
            with pytest.raises(EOFError):
                do_items(tmp_path)
        else:
            do_items(tmp_path, 1)
            path.write_bytes(b"")

    assert mapped(tmp_path, others) == ([-1, -2, -3, -4], 4)


def invert(item, progress):
    return 1 / item


def test_the_error_of_another_workers_item_is_raised_in_the_job(tmp_path):
    def others():
        with suppress(ZeroDivisionError):
            do_items(tmp_path)

    with pytest.raises(ZeroDivisionError):
        mapped(tmp_path, others, invert, [1, 0])


def test_work_that_cannot_be_pickled_is_done_alone(tmp_path, caplog):
    assert mapped(tmp_path, pytest.fail, lambda item, progress: item)[0] == [1, 2, 3, 4]
    assert "cannot be shared" in caplog.text
