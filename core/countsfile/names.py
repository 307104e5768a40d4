"""Family names in a table cell. What a spreadsheet would run, split or drop is percent-encoded."""

import re
from urllib.parse import unquote

_UNSAFE = re.compile(r"""^[+\-]|[%#`"',;|=@\s\x00-\x1f\x7f-\x9f\ufeff]""")


def name_to_cell(name: str) -> str:
    return _UNSAFE.sub(lambda match: "".join(f"%{byte:02X}" for byte in match[0].encode()), name)


def name_from_cell(cell: str) -> str:
    try:
        return unquote(cell.strip(), errors="strict")
    except UnicodeDecodeError:
        return cell.strip()
