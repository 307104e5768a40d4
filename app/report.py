"""A result as HTML: what its page shows, and the report that needs no server."""

from base64 import b64encode
from collections.abc import Callable, Sequence
from typing import Any

from markupsafe import Markup

from dinucfit.app.resources import STATIC
from dinucfit.app.templating import STYLESHEETS, render
from dinucfit.core.report.commands import analyze_command, curl_command
from dinucfit.core.report.contents import sections_of
from dinucfit.core.report.methods import bibtex, methods_paragraph, references
from dinucfit.core.report.parts import IMAGE_TYPES, Section
from dinucfit.core.report.quoted import warnings_of
from dinucfit.core.report.subject import main_facts, subject
from dinucfit.core.report.verdicts import count_notices, is_folded, trust
from dinucfit.core.result.document import Result

# A report must not hold the address of its job, which is the job's only key.
_LOCAL_JOBS_URL = "http://127.0.0.1:8000/api/v1/jobs"
_FONT = "fonts/inter.woff2"


def result_context(
    result: Result, sections: Sequence[Section], methods: str, jobs_url: str
) -> dict[str, Any]:
    """Return what the templates in templates/result show."""
    notices = sorted(result.warnings, key=lambda notice: notice.level == "note")
    folded = [notice for notice in notices if is_folded(result, notice)]
    return {
        "result": result,
        "subject": subject(result),
        "facts": main_facts(result),
        "trust": trust(result),
        "warning_count": len(warnings_of(result)),
        "standing_notices": [each for each in notices if each not in folded],
        "folded_notices": folded,
        "folded_title": f"{count_notices(folded)} in detail",
        "answers": [section for section in sections if not section.hint],
        "details": [section for section in sections if section.hint],
        "methods": methods,
        "references": references(result),
        "bibtex": bibtex(result),
        "command": analyze_command(result),
        "curl": curl_command(result, jobs_url),
    }


def report_html(result: Result, file_named: Callable[[str], bytes]) -> str:
    """Return the report as one page. `file_named` gives a figure by the name of its download."""
    styles = "".join((STATIC / name).read_text("utf-8") for name in STYLESHEETS)
    font = _data_url("font/woff2", (STATIC / _FONT).read_bytes())
    return render(
        "report.html",
        **result_context(result, sections_of(result), methods_paragraph(result), _LOCAL_JOBS_URL),
        job=None,
        download_url=lambda name: _data_url(IMAGE_TYPES["svg"], file_named(name)),
        styles=Markup(styles.replace(f"../{_FONT}", font)),
        script=Markup((STATIC / "js/result.js").read_text("utf-8")),
    )


def _data_url(media_type: str, data: bytes) -> str:
    return f"data:{media_type};base64,{b64encode(data).decode()}"
