"""The strand-symmetric rates printed in Arndt and Hwa (2005), Bioinformatics 21:2322-2328."""

from dataclasses import dataclass

_SINGLES = ("A>C", "A>T", "C>G", "C>A", "A>G", "C>T")

FIGURE_1 = dict(zip((*_SINGLES, "CG>CA"), (0.01, 0.01, 0.01, 0.01, 0.03, 0.05, 0.4), strict=True))
FIGURE_1_GC = 0.3474


@dataclass(frozen=True)
class Column:
    rates: dict[str, float]
    stationary_gc: float
    # −2 log λ against the column before.
    lrt: float | None


def _table(
    added: tuple[str, ...], *columns: tuple[tuple[float, ...], float, float | None]
) -> dict[int, Column]:
    return {
        len(rates): Column(dict(zip(_SINGLES + added, rates, strict=False)), gc, lrt)
        for rates, gc, lrt in columns
    }


# By table, then by the number of parameters: 1 is human AluSx, 2 zebrafish DANA, 3 fly DNAREP1_DM.
TABLES = {
    1: _table(
        ("CG>CA", "CG>CC", "TT>TG"),
        ((0.012, 0.010, 0.016, 0.015, 0.036, 0.158), 0.213, None),
        ((0.012, 0.011, 0.016, 0.014, 0.036, 0.059, 0.618), 0.341, 7.7e6),
        ((0.011, 0.011, 0.012, 0.014, 0.036, 0.060, 0.627, 0.029), 0.340, 1.3e5),
        ((0.007, 0.011, 0.012, 0.014, 0.036, 0.060, 0.624, 0.029, 0.013), 0.339, 9.6e4),
    ),
    2: _table(
        ("CG>CA", "CA>CG", "CG>CC"),
        ((0.024, 0.041, 0.037, 0.029, 0.073, 0.151), 0.349, None),
        ((0.025, 0.041, 0.036, 0.029, 0.074, 0.111, 0.274), 0.374, 2.9e5),
        ((0.026, 0.041, 0.036, 0.028, 0.046, 0.105, 0.331, 0.100), 0.335, 1.6e5),
        ((0.026, 0.041, 0.023, 0.028, 0.046, 0.107, 0.328, 0.097, 0.096), 0.337, 1.1e5),
    ),
    3: _table(
        ("TA>TT", "TC>TT", "GT>GC"),
        ((0.038, 0.052, 0.034, 0.074, 0.052, 0.108), 0.330, None),
        ((0.038, 0.045, 0.034, 0.074, 0.052, 0.108, 0.029), 0.330, 853),
        ((0.038, 0.045, 0.034, 0.074, 0.052, 0.098, 0.028, 0.036), 0.328, 592),
        ((0.038, 0.045, 0.034, 0.074, 0.047, 0.098, 0.028, 0.035, 0.021), 0.326, 40),
    ),
}
