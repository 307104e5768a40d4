"""A result in HTML: what the job's page shows, and the same as one file that needs no server."""

from base64 import b64encode
from collections.abc import Callable
from typing import Any

from markupsafe import Markup

from dinucfit.app.resources import STATIC
from dinucfit.app.templating import STYLESHEETS, render
from dinucfit.core.report import accounting, family_table, methods, statistics, summary
from dinucfit.core.report.figures.catalog import IMAGE_TYPES, figures_for
from dinucfit.core.report.models import subject
from dinucfit.core.report.rate_table import rate_tables
from dinucfit.core.report.reproduce import analyze_command, curl_command
from dinucfit.core.result.document import Result

# A report must not hold the address of its job, which is the job's only key.
_LOCAL_JOBS_URL = "http://127.0.0.1:8000/api/v1/jobs"
_FONT = "fonts/inter.woff2"


def result_context(result: Result, jobs_url: str) -> dict[str, Any]:
    """What the templates in templates/result show."""
    compared = result.family_fits is not None
    return {
        "result": result,
        "subject": subject(result),
        "facts": accounting.main_facts(result),
        "summary": summary.summary(result),
        "key_phrases": summary.key_phrases(result),
        "rate_tables": rate_tables(result),
        "stop_sentence": summary.stop_sentence(result),
        "family_sentence": family_table.family_sentence(result) if compared else None,
        "fitted_families": family_table.fitted_families(result),
        "figures": figures_for(result),
        "last_model_table": statistics.last_model_table(result),
        "selection_table": statistics.selection_table(result),
        "fit_table": statistics.fit_table(result),
        "symmetry_sentence": statistics.symmetry_sentence(result),
        "accounting_table": accounting.accounting_table(result),
        "differences_sentence": accounting.differences_sentence(result),
        "format_names": accounting.FORMAT_NAMES,
        "counted_families": family_table.counted_families(result),
        "methods": methods.methods_paragraph(result),
        "references": methods.references(result),
        "bibtex": methods.bibtex(result),
        "command": analyze_command(result),
        "curl": curl_command(result, jobs_url),
    }


def report_html(result: Result, file_named: Callable[[str], bytes]) -> str:
    """`file_named` gives a figure's bytes by the name of its download."""
    styles = "".join((STATIC / name).read_text("utf-8") for name in STYLESHEETS)
    font = _data_url("font/woff2", (STATIC / _FONT).read_bytes())
    return render(
        "report.html",
        **result_context(result, _LOCAL_JOBS_URL),
        job=None,
        download_url=lambda name: _data_url(IMAGE_TYPES["svg"], file_named(name)),
        styles=Markup(styles.replace(f"../{_FONT}", font)),
        script=Markup((STATIC / "js/result.js").read_text("utf-8")),
    )


def _data_url(media_type: str, data: bytes) -> str:
    return f"data:{media_type};base64,{b64encode(data).decode()}"
