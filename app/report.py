"""A result as HTML."""

from base64 import b64encode
from collections.abc import Callable
from typing import Any

from markupsafe import Markup

from dinucfit.app.resources import STATIC
from dinucfit.app.templating import STYLESHEETS, render
from dinucfit.core.report import groups, methods, robust, summary, tables, verdicts
from dinucfit.core.report.figures import IMAGE_TYPES, figures_for
from dinucfit.core.report.tree import branch_table, tree_sentences
from dinucfit.core.result.document import Result

# A report must not hold the address of its job, which is the job's only key.
_LOCAL_JOBS_URL = "http://127.0.0.1:8000/api/v1/jobs"
_MOST_GROUPS_ON_A_PAGE = 500
_FONT = "fonts/inter.woff2"


def result_context(result: Result, jobs_url: str) -> dict[str, Any]:
    """What the templates in templates/result show."""
    compared = result.family_fits is not None
    return {
        "result": result,
        "subject": summary.subject(result),
        "facts": summary.main_facts(result),
        "summary": summary.summary(result),
        "trust": verdicts.trust(result),
        "summed_up": verdicts.ABOUT_THE_METHOD,
        "key_phrases": summary.key_phrases(result),
        "rate_tables": tables.rate_tables(result),
        "stop_sentence": verdicts.stop_sentence(result),
        "family_sentence": summary.family_sentence(result) if compared else None,
        "fitted_families": tables.fitted_families(result),
        "changes": robust.changes(result),
        "comparison_table": robust.comparison_table(result),
        "masked_table": robust.masked_table(result),
        "tree_sentences": tree_sentences(result),
        "branch_table": branch_table(result),
        "branch_name": summary.branch_name(result),
        "landscape_sentence": robust.landscape_sentence(result),
        "landscape_table": robust.landscape_table(result),
        "group_findings": groups.findings(result),
        "group_table": groups.group_table(result, _MOST_GROUPS_ON_A_PAGE),
        "group_rate_table": groups.rate_table(result),
        "tracks": {groups.TRACKS[each.key]: each.label for each in groups.tracks(result)},
        "figures": figures_for(result),
        "intervals_table": tables.intervals_table(result),
        "selection_table": tables.selection_table(result),
        "fit_table": tables.fit_table(result),
        "symmetry_sentence": verdicts.symmetry_sentence(result),
        "fit_sentence": verdicts.fit_sentence(result),
        "accounting_table": tables.accounting_table(result),
        "variants_sentence": summary.variants_sentence(result),
        "differences_sentence": summary.differences_sentence(result),
        "counted_families": tables.counted_families(result),
        "methods": methods.methods_paragraph(result),
        "references": methods.references(result),
        "bibtex": methods.bibtex(result),
        "command": methods.analyze_command(result),
        "curl": methods.curl_command(result, jobs_url),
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
