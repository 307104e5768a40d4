"""All that the web process needs of a result, which stays small however large the result is."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

from dinucfit.app.downloads import downloads_for
from dinucfit.core.report.contents import sections_of
from dinucfit.core.report.methods import methods_paragraph
from dinucfit.core.report.parts import Download, Section
from dinucfit.core.result.document import Result

_GROUPS_KEPT = 50


@dataclass(frozen=True)
class Outline:
    # With only its first groups. Ten thousand windows take 150 MB as objects.
    result: Result
    # These were made from the whole result. Their downloads can be listed, but not made.
    sections: list[Section]
    downloads: list[Download]
    methods: str
    # The HTML of the tables by their ids, which the first view of the page fills in.
    tables: dict[str, str] = field(default_factory=dict)


def read_outline(path: Path) -> Outline:
    """Return the outline of the result that is stored at this path."""
    result = Result.model_validate_json(path.read_bytes())
    sections = sections_of(result)
    groups = result.groups and result.groups[:_GROUPS_KEPT]
    return Outline(
        result=result.model_copy(update={"groups": groups}),
        sections=[replace(each, downloads=_without_makers(each.downloads)) for each in sections],
        downloads=_without_makers(downloads_for(result, sections)),
        methods=methods_paragraph(result),
    )


def _without_makers(downloads: Iterable[Download]) -> list[Download]:
    """Return the downloads without their functions, each of which holds the whole result."""
    return [replace(download, make=None) for download in downloads]
