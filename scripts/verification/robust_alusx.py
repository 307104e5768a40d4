"""The robust method on real AluSx copies, from the folder that DINUCFIT_TEST_DATA names."""

import os
from pathlib import Path

from dinucfit.core.result.document import Model
from scripts.verification.markdown import paragraphs, table
from scripts.verification.robust import analyze

_TITLE = "### Real AluSx copies"


def _processes(models: list[Model]) -> str:
    added = models[-1].rates[6:]
    return ", ".join(
        f"`{rate.process}` {rate.estimate:.4f} ({model.lrt:,.0f})"
        for rate, model in zip(added, models[1:], strict=True)
    )


def run(figures: Path, quick: bool) -> str:
    if not (folder := os.environ.get("DINUCFIT_TEST_DATA")):
        return paragraphs(_TITLE, "This part needs the real files: set `DINUCFIT_TEST_DATA`.")
    rows = []
    for positions in (None, "1-282"):
        path = Path(folder) / "derived/human_chr20_AluSx.lastz.align.gz"
        result = analyze(path, positions=positions, bootstrap=0).result
        assert result.robust and result.robust.paper
        outliers = [str(m.position) for m in result.robust.masked if m.reason == "outlier"]
        rows.append(
            [
                positions or "all",
                _processes(result.robust.paper.models),
                _processes(result.models),
                f"{result.left_out[0].lrt:.1f}",
                ", ".join(outliers),
            ]
        )
    return paragraphs(
        _TITLE,
        "8,470 copies on human chromosome 20. The added rates of the last model, with each step's "
        "statistic in brackets.",
        table(["Positions", "The paper's method", "Robust", "Next statistic", "Outliers"], rows),
    )
