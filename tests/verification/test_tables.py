from collections import Counter

import numpy as np

from dinucfit.core.counting import count
from dinucfit.core.options import Options
from dinucfit.core.simulation.aging import UNKNOWN, age_copies, random_sequence
from dinucfit.core.simulation.paper import FIGURE_1
from dinucfit.core.simulation.writing import Row, fasta
from dinucfit.core.sources import Source
from scripts.verification import tables
from scripts.verification.tables import site_table, trio_blocks


def counted(rows, folder, **options):
    path = folder / "rows.fa"
    path.write_bytes(b"".join(fasta(Row(f"row{k}", row) for k, row in enumerate(rows))))
    return count([Source(path, path.name)], Options(**options))


def test_the_site_table_is_that_of_reading_the_sequences(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "_SITES_AT_ONCE", 97)
    rng = np.random.default_rng(1)
    master = random_sequence(200, rng)
    master[[1, 50, 54]] = UNKNOWN
    copies = age_copies(master, 30, FIGURE_1, rng)
    expected = counted([master, *copies], tmp_path, pairing="master").table
    assert (site_table(master, copies) == expected).all()


def test_trio_blocks_hold_the_windows_of_reading_the_sequences(tmp_path):
    rng = np.random.default_rng(2)
    rows = age_copies(random_sequence(1000, rng), 3, FIGURE_1, rng)
    read = counted(rows, tmp_path, daughter="row0", outgroup="row2").trio.blocks
    made = trio_blocks(*rows, blocks=7)
    assert Counter(made.cell.repeat(made.count)) == Counter(read.cell.repeat(read.count))
    assert set(np.bincount(made.group, made.count)) == {142, 143}
