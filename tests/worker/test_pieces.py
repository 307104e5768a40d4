import pytest

from dinucfit.core.progress import silent
from dinucfit.worker.pieces import Pieces


def pieces(folder, who, number=4):
    return Pieces(folder, number, lambda index, progress: f"{who}{index}".encode())


def collected(folder, patience=600):
    return b" ".join(pieces(folder, "own").collect("Counting", silent, patience))


def test_without_an_assistant_the_owner_does_everything(tmp_path):
    assert collected(tmp_path) == b"own0 own1 own2 own3"
    assert pieces(tmp_path, "late").assist(lambda: True) == 0


def test_assistants_take_the_last_pieces_and_give_way(tmp_path):
    assert [pieces(tmp_path, who).assist(lambda: False) for who in "ab"] == [1, 1]
    assert collected(tmp_path) == b"own0 own1 b2 a3"


def test_a_silent_assistants_piece_is_done_again(tmp_path):
    (tmp_path / "3.claim").touch()
    assert collected(tmp_path, patience=0.05) == b"own0 own1 own2 own3"


def test_the_owner_does_not_wait_for_an_assistant_that_failed(tmp_path):
    with pytest.raises(ZeroDivisionError):
        Pieces(tmp_path, 4, lambda index, progress: 1 / 0).assist(lambda: True)
    assert collected(tmp_path) == b"own0 own1 own2 own3"
