"""A request body, read as it arrives: files go straight to disk, and fields to memory."""

import json
from pathlib import Path
from typing import BinaryIO
from urllib.parse import parse_qsl

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header

from dinucfit.core.options import FILE_OPTIONS
from dinucfit.worker.errors import ServiceError
from dinucfit.worker.settings import Limits
from dinucfit.worker.store import Upload

PASTED_NAME = "pasted text"
# For all that is not a file or pasted text: the fields, and the headers of the parts.
OVERHEAD_BYTES = 10**6
_LONGEST_FIELD = 10_000
_MOST_FIELDS = 200


def bad_request(message: str, option: str | None = None) -> ServiceError:
    return ServiceError("bad_request", message, option=option)


def upload_too_large(limits: Limits) -> ServiceError:
    return ServiceError(
        "upload_too_large",
        f"The upload is over this server's limit of {limits.in_words('max_upload_bytes')}. "
        "Compress it, or run `dinucfit analyze FILE --server URL`, which counts on your machine "
        "and uploads only the counts.",
        option="file",
    )


def _decode(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")


class Body:
    """Takes the parts of a form, one after another, whatever its encoding.

    A file comes in the field `file`, or in that of the option that it serves, such as `library`.
    """

    def __init__(self, upload: Upload, limits: Limits) -> None:
        self.fields: list[tuple[str, str]] = []
        # The options that came as files, and the names of those files.
        self.named_files: dict[str, str] = {}
        self.text_path: Path | None = None
        self._upload = upload
        self._limits = limits
        self._parts = 0
        self._file_bytes = 0
        self._name = ""
        self._filename: str | None = None
        self._is_file = False
        self._size = 0
        self._held = bytearray()
        self._file: BinaryIO | None = None

    def begin_part(self, name: str, filename: str | None = None) -> None:
        self._name, self._filename, self._size, self._held = name, filename, 0, bytearray()
        self._parts += 1
        # A rerun may remove every file, and add as many.
        if self._parts > 2 * self._limits.max_files + _MOST_FIELDS:
            raise bad_request("The form has too many fields.")
        self._is_file = name == "file" or (name in FILE_OPTIONS and filename is not None)
        if filename and not self._is_file and name != "text":
            raise bad_request(f"Send files in the field `file`, not {name[:60]!r}.", "file")
        # A browser sends a file input that was left empty as a file without a name or data.
        if self._is_file and filename:
            self._open(filename)

    def add_data(self, data: bytes) -> None:
        self._size += len(data)
        if self._name == "text":
            self._add_text(data)
        elif self._is_file:
            self._add_to_file(data)
        elif self._size > _LONGEST_FIELD:
            raise bad_request(f"The field {self._name[:60]!r} is too long.", self._name[:60])
        else:
            self._held += data

    def end_part(self) -> None:
        if not self._is_file and self._name != "text":
            self.fields.append((self._name, _decode(bytes(self._held))))
        self.close()

    def add_field(self, name: str, value: str) -> None:
        self.begin_part(name.encode(errors="replace").decode())
        self.add_data(value.encode(errors="replace"))
        self.end_part()

    def close(self) -> None:
        file, self._file = self._file, None
        if file:
            file.close()

    def _open(self, name: str) -> BinaryIO:
        if len(self._upload.names) >= self._limits.max_files:
            raise ServiceError(
                "too_many_files",
                f"A job takes at most {self._limits.max_files:,} files. Join some into one.",
                option="file",
            )
        self._file = self._upload.new_file(name).open("wb")
        if self._name in FILE_OPTIONS:
            self.named_files[self._name] = self._upload.names[-1]
        return self._file

    def _add_to_file(self, data: bytes) -> None:
        if not data:
            return
        if self._filename is None:
            raise bad_request(
                "The field `file` holds text, not a file. With curl, write -F file=@PATH. "
                "To send text, use the field `text`.",
                "file",
            )
        self._file_bytes += len(data)
        if self._file_bytes > self._limits.max_upload_bytes:
            raise upload_too_large(self._limits)
        (self._file or self._open(self._filename)).write(data)

    def _add_text(self, data: bytes) -> None:
        if self._size > self._limits.max_text_bytes:
            raise ServiceError(
                "text_too_large",
                f"Pasted text may be {self._limits.in_words('max_text_bytes')} at most. "
                "Upload it as a file.",
                option="text",
            )
        if self._file:
            self._file.write(data)
            return
        self._held += data
        if data.strip():  # Blank text is no text.
            if self.text_path:
                raise bad_request("The field `text` is given twice.", "text")
            file = self._open(PASTED_NAME)
            self.text_path = Path(file.name)
            file.write(self._held)


class MultipartReader:
    def __init__(self, body: Body, boundary: bytes) -> None:
        self._body = body
        self._header = bytearray()
        self._value = bytearray()
        self._disposition = b""
        self._whole = False
        self._parser = MultipartParser(
            boundary,
            {
                "on_header_field": lambda data, start, end: self._header.extend(data[start:end]),
                "on_header_value": lambda data, start, end: self._value.extend(data[start:end]),
                "on_header_end": self._end_header,
                "on_headers_finished": self._begin_part,
                "on_part_data": lambda data, start, end: body.add_data(data[start:end]),
                "on_part_end": body.end_part,
                "on_end": self._end,
            },
        )

    def _end_header(self) -> None:
        if self._header.lower() == b"content-disposition":
            self._disposition = bytes(self._value)
        self._header.clear()
        self._value.clear()

    def _begin_part(self) -> None:
        _, parameters = parse_options_header(self._disposition)
        self._disposition = b""
        filename = parameters.get(b"filename")
        name = _decode(parameters.get(b"name", b""))
        self._body.begin_part(name, None if filename is None else _decode(filename))

    def _end(self) -> None:
        self._whole = True

    def write(self, data: bytes) -> None:
        self._parser.write(data)

    def finish(self) -> None:
        if not self._whole:
            raise FormParserError("It is cut off before its last boundary")


class SmallBodyReader:
    """A URL-encoded form or a JSON object, which is held in memory."""

    def __init__(self, body: Body, *, is_json: bool) -> None:
        self._body = body
        self._is_json = is_json
        self._data = bytearray()

    def write(self, data: bytes) -> None:
        self._data += data
        if len(self._data) > OVERHEAD_BYTES:
            raise ServiceError(
                "upload_too_large", "Send a body over 1 MB as multipart/form-data (curl -F)."
            )

    def finish(self) -> None:
        text = _decode(bytes(self._data))
        is_json = self._is_json and text.strip()
        for name, value in _json_fields(text) if is_json else parse_qsl(text, True):
            self._body.add_field(name, value)


def _json_fields(text: str) -> list[tuple[str, str]]:
    """The members of an object, spelled as a form would send them."""
    try:
        members = json.loads(text)
    except (ValueError, RecursionError):
        members = None
    if not isinstance(members, dict):
        raise FormParserError("It is not a JSON object")
    fields = []
    for name, value in members.items():
        for item in (value or [None]) if isinstance(value, list) else [value]:
            if isinstance(item, list | dict):
                raise FormParserError(f"The value of {name[:60]!a} is nested")
            spelled = "" if item is None else item if isinstance(item, str) else json.dumps(item)
            fields.append((name, spelled))
    return fields


def reader_for(content_type: str, body: Body) -> MultipartReader | SmallBodyReader:
    kind, parameters = parse_options_header(content_type)
    if kind == b"multipart/form-data":
        if not parameters.get(b"boundary"):
            raise FormParserError("Its Content-Type names no boundary")
        return MultipartReader(body, parameters[b"boundary"])
    if kind in (b"", b"application/x-www-form-urlencoded", b"application/json"):
        return SmallBodyReader(body, is_json=kind == b"application/json")
    raise ServiceError(
        "unsupported_media_type", "Send the request as multipart/form-data (curl -F file=@PATH)."
    )
