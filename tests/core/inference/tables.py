"""Count tables with known rates, and analyses of them."""

import numpy as np

from dinucfit.core.counts import FIVEMERS, ROWS, Counts
from dinucfit.core.options import Options
from dinucfit.core.pipeline import analyze_counts
from dinucfit.core.processes import parameter_index
from dinucfit.core.result.input import Dropped, Input
from tests import plain_twin


def index_of(rates, symmetric=True):
    return np.array([parameter_index(process, symmetric) for process in rates])


def drawn_table(rates, sites, seed=0, composition=None, symmetric=True):
    """64 x 4 counts drawn from the triplet model itself."""
    weights = np.ones(64) if composition is None else np.asarray(composition, float)
    cells = weights[:, None] * plain_twin.probabilities(rates, symmetric).clip(0)
    return (
        np.random.default_rng(seed).multinomial(sites, cells.ravel() / cells.sum()).reshape(64, 4)
    )


def as_counts(table, **fields):
    if len(table) == 64:
        table = np.vstack([np.zeros((FIVEMERS, 4), int), table])
    assert len(table) == ROWS
    sites = int(table.sum())
    read = Input(sites=sites, files=[], kind="counts", columns=sites, dropped=Dropped())
    return Counts(read, table, **fields)


def result_of(table, **options):
    return analyze_counts(as_counts(table), Options(**options)).result


def codes(result):
    return {warning.code for warning in result.warnings}


def rate_of(model, process):
    return next(rate for rate in model.rates if rate.process == process)
