import gc
import unicodedata

import numpy as np
import pandas as pd
import pytest

from assumptions import Basis, labels
from assumptions.labels import label_codes


def test_a_label_matches_however_its_letters_are_encoded():
    name = "dépendant"
    basis = Basis({f"GIR1->{name}": 0.1})
    assert basis.index(unicodedata.normalize("NFD", name)) == 1
    assert basis.index("GIR\N{FULLWIDTH DIGIT ONE}") == 0


@pytest.mark.parametrize("levels", [3, 127, 128, 400])
def test_a_long_column_of_text_in_several_pieces(levels):
    names = [f"level {n}" for n in range(levels)]
    expected = np.arange(3000) * (levels + 1) // 3000 - 1
    cells = pd.Series([names[n].upper() if n >= 0 else None for n in expected])
    cells = pd.concat(
        [cells[:1500].astype("string[pyarrow]"), cells[1500:].astype("string[pyarrow]")]
    )
    assert label_codes(cells, names).tolist() == expected.tolist()
    assert label_codes(cells, names[::-1]).tolist() == [
        -1 if n < 0 else levels - 1 - n for n in expected
    ]
    assert label_codes(cells[1000:], names).tolist() == expected[1000:].tolist()


def test_codes_follow_an_edit_and_go_with_their_column():
    before = set(labels._remembered)
    frame = pd.DataFrame({"state": ["well"] * 2000}, dtype="string[pyarrow]")
    label_codes(frame["state"], ["well", "ill"])[:] = 7
    assert not label_codes(frame["state"], ["well", "ill"]).any()
    frame.loc[5, "state"] = "ill"
    assert np.flatnonzero(label_codes(frame["state"], ["well", "ill"])).tolist() == [5]
    assert set(labels._remembered) - before
    del frame
    gc.collect()
    assert set(labels._remembered) <= before
