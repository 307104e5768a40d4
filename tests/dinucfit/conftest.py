import numpy as np
import pytest

from dinucfit.core.simulation.aging import age, random_sequence, to_letters
from dinucfit.core.simulation.paper import FIGURE_1


@pytest.fixture
def pair_file(tmp_path):
    random = np.random.default_rng(0)
    ancestor = random_sequence(30_000, random)
    rows = to_letters(ancestor), to_letters(age(ancestor, FIGURE_1, random))
    path = tmp_path / "pair.fa"
    path.write_bytes(b">ancestor\n%s\n>daughter\n%s\n" % rows)
    return path
