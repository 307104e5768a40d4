import io
import os
import pickle

import pytest

import dinucfit


def test_the_public_surface():
    assert dinucfit.__all__ == [
        "DinucfitError",
        "InputError",
        "OptionError",
        "__version__",
        "analyze",
    ]


def test_paths_lists_and_open_files_are_read_alike(pair_file):
    given = [
        str(pair_file),
        [pair_file],
        pair_file.parent.glob("*.fa"),
        io.BytesIO(pair_file.read_bytes()),
        io.StringIO(pair_file.read_text()),
    ]
    models = [dinucfit.analyze(each, bootstrap=0)["models"] for each in given]
    assert models[0][1]["added"] == "CG>CA"
    assert models == [models[0]] * len(given)


def test_a_file_name_that_is_not_text_still_gives_json(pair_file):
    odd = pair_file.rename(pair_file.with_name(os.fsdecode(b"caf\xe9.fa")))
    assert dinucfit.analyze(odd, bootstrap=0)["input"]["files"][0]["name"] == "caf\ufffd.fa"


def test_errors_tell_data_from_options(pair_file):
    with pytest.raises(dinucfit.OptionError, match="bootstrap"):
        dinucfit.analyze(pair_file, bootstrap=-1)
    with pytest.raises(dinucfit.OptionError, match="at least one file"):
        dinucfit.analyze()
    with pytest.raises(dinucfit.InputError) as caught:
        dinucfit.analyze(pair_file.with_name("missing.fa"))
    assert caught.value.code == "unreadable"


def test_errors_survive_a_process_pool():
    error = dinucfit.InputError("Why.", code="malformed", file="a.fa", line=3, choices=["x"])
    for sent in error, dinucfit.OptionError("Why.", option="seed"):
        received = pickle.loads(pickle.dumps(sent))
        assert (type(received), str(received), vars(received)) == (
            type(sent),
            str(sent),
            vars(sent),
        )
