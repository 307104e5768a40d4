import httpx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from python_multipart.exceptions import FormParserError

from dinucfit.app.form_body import Body, reader_for
from dinucfit.worker.errors import ServiceError
from dinucfit.worker.settings import Limits
from dinucfit.worker.store import Store, display_name, input_path


def read(folder, content_type, data, step=10**9, **limits):
    with Store(folder).new_upload() as upload:
        body = Body(upload, Limits(**limits))
        try:
            reader = reader_for(content_type, body)
            for start in range(0, len(data), step):
                reader.write(data[start : start + step])
            reader.finish()
        finally:
            body.close()
        files = [(n, input_path(upload.folder, i).read_bytes()) for i, n in enumerate(upload.names)]
        return files, body.fields


def multipart(parts):
    request = httpx.Request("POST", "http://localhost", files=parts)
    return request.headers["content-type"], request.read()


@settings(deadline=None, max_examples=40, derandomize=True)
@given(st.lists(st.binary(max_size=200), min_size=1, max_size=3), st.integers(1, 300))
def test_chunk_boundaries_change_nothing(tmp_path_factory, contents, step):
    files = [(f"é{index}.fa", content + b"\r\n--") for index, content in enumerate(contents)]
    parts = [("family", (None, "Alü")), *(("file", file) for file in files)]
    folder = tmp_path_factory.mktemp("body")
    assert read(folder, *multipart(parts), step) == (files, [("family", "Alü")])


def test_a_browsers_empty_inputs_are_no_files(tmp_path):
    data = (
        b'--b\r\nContent-Disposition: form-data; name="file"; filename=""\r\n\r\n\r\n'
        b'--b\r\nContent-Disposition: form-data; name="text"\r\n\r\n \r\n\r\n--b--\r\n'
    )
    assert read(tmp_path, "multipart/form-data; boundary=b", data) == ([], [])


def test_pasted_text_keeps_its_blank_lines(tmp_path):
    files, _ = read(tmp_path, *multipart({"text": (None, "\n\n>a\nACGT")}), step=1)
    assert files == [("pasted text", b"\n\n>a\nACGT")]


def test_a_cut_off_body_is_refused(tmp_path):
    content_type, data = multipart({"file": ("a", b"ACGT" * 100)})
    with pytest.raises(FormParserError, match="cut off"):
        read(tmp_path, content_type, data[:-100])
    assert not list((tmp_path / "uploads").iterdir())


@pytest.mark.parametrize(
    ("parts", "code"),
    [
        ([("file", ("a", b"123456")), ("file", ("b", b"12345"))], "upload_too_large"),
        ([("text", (None, "123456"))], "text_too_large"),
        ([("file", ("a", b"1"))] * 3, "too_many_files"),
        ([("family", (None, "x" * 20_000))], "bad_request"),
        ([("seed", (None, "1"))] * 300, "bad_request"),
        ([("files", ("a", b"1"))], "bad_request"),
    ],
)
def test_limits(tmp_path, parts, code):
    with pytest.raises(ServiceError) as refusal:
        read(tmp_path, *multipart(parts), max_upload_bytes=10, max_text_bytes=5, max_files=2)
    assert refusal.value.problem.code == code


def test_a_file_of_exactly_the_limit_is_taken(tmp_path):
    files, _ = read(tmp_path, *multipart({"file": ("a", b"12345")}), max_upload_bytes=5)
    assert files == [("a", b"12345")]


@pytest.mark.parametrize(
    ("name", "shown"),
    [("C:\\data\\a.fa", "a.fa"), ("../../", "upload"), ("a\r\nb\0\u202e.fa", "ab.fa")],
)
def test_display_name(name, shown):
    assert display_name(name) == shown
