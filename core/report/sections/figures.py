"""The figures that every analysis has, whatever was asked."""

from functools import partial

from dinucfit.core.report.parts import Download, Section
from dinucfit.core.report.sections.contexts import (
    odds_ratios_plot,
    residuals_plot,
    sbs96_tsv,
    spectrum_plot,
)
from dinucfit.core.report.sections.motifs import has_wide_motif
from dinucfit.core.report.sections.profile import profile_plot
from dinucfit.core.report.sections.rates import rates_plot
from dinucfit.core.report.sections.selection import selection_plot
from dinucfit.core.result.document import Result


def section(result: Result) -> Section:
    makers = (
        rates_plot,
        selection_plot,
        spectrum_plot,
        residuals_plot,
        odds_ratios_plot,
        profile_plot,
    )
    plots = [plot for make in makers if (plot := make(result))]
    summed = ", summed over the bases two away from the change" * has_wide_motif(result)
    spectrum = Download(
        "sbs96.tsv", f"The spectrum in SigProfiler's layout{summed}", partial(sbs96_tsv, result)
    )
    return Section(
        id="figures",
        title="Figures",
        label="Figures",
        hint=" · ".join(plot.title for plot in plots) or "None",
        parts=plots or ["These data give nothing to draw."],
        downloads=[spectrum],
    )
