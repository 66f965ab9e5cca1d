"""A long column of states or levels is numbered as a short one is."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from assumptions import Basis, InputError
from valuation import WhileIn, value
from valuation.engine import labels as module

LABELS = ["a", "healthy", "eight_by", "eight_byt", "eight_byte", "sixteen_bytes_xy", "Pflegefall ü"]


def column(texts, chunk=5_000):
    parts = [texts[start : start + chunk] for start in range(0, len(texts), chunk)]
    return pd.Series(pd.arrays.ArrowStringArray(pa.chunked_array(parts, pa.large_string())))


@pytest.mark.parametrize("labels", [LABELS, ["m", "f"], [f"band {k}" for k in range(90)]])
def test_exact_spellings_are_matched_in_place(labels, monkeypatch):
    codes = np.random.default_rng(0).integers(0, len(labels), 20_000)
    asked, slowly = [], module.label_codes
    monkeypatch.setattr(module, "label_codes", lambda x, y: asked.extend(x) or slowly(x, y))
    cells = column([labels[code] for code in codes])
    np.testing.assert_array_equal(module.numbered(cells, labels), codes)
    np.testing.assert_array_equal(module.numbered(cells[777:], labels), codes[777:])
    assert len(asked) < 200


@pytest.mark.parametrize("row", [0, 4_999, 12_345, 19_999])
@pytest.mark.parametrize(
    ("text", "code"),
    [(" Healthy", 1), ("sixteen_bytes_xyz", 7), ("sixteen_bytes_xyw", -1), ("a\0", -1),
     ("eight_b", -1), ("", -1), (None, -1)],
)  # fmt: skip
def test_one_odd_cell_is_matched_by_the_usual_rules(row, text, code):
    labels = [*LABELS, "sixteen_bytes_xyz"]
    codes = np.random.default_rng(1).integers(0, len(LABELS), 20_000)
    texts = [labels[k] for k in codes]
    texts[row], codes[row] = text, code
    np.testing.assert_array_equal(module.numbered(column(texts), labels), codes)


def test_an_unknown_state_in_a_long_book_names_its_row():
    states = ["healthy"] * 20_000
    states[15_000] = "helthy"
    book = pd.DataFrame({"age": 70.0, "state": column(states)})
    with pytest.raises(InputError, match=r"15000.*unknown state 'helthy'"):
        value(Basis({"healthy->dead": 0.2}), WhileIn("a", "healthy"), book, interest=0)
