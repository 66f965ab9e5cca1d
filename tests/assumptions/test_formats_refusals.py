"""Files that could be read as plausible but wrong rates."""

import numpy as np
import pandas as pd
import pytest

from assumptions import (
    CurveOptions,
    InputError,
    RateOptions,
    TableRate,
    ValuationWarning,
    read_curve,
    read_improvement,
    read_rate,
)


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "file.csv").write_text(text, encoding="utf-8")
        return tmp_path / "file.csv"

    return save


def test_terms_in_weeks(saved):
    curve = read_curve(saved("term (weeks),rate\n26,0.03\n52,0.04\n"))
    np.testing.assert_allclose(curve.terms, [182 / 365.25, 364 / 365.25])


def test_two_dates_are_two_curves_even_if_no_term_repeats(saved):
    rows = "2025-01-31,1,0.01\n2025-01-31,2,0.01\n2025-02-28,3,0.02\n2025-02-28,4,0.02\n"
    with pytest.raises(InputError, match="several curves"):
        read_curve(saved("date,term,rate\n" + rows))


def test_percent_signs_with_per(saved):
    with pytest.warns(ValuationWarning, match="a second time"):
        read_curve(saved("term,rate\n1,3%\n2,4%\n"), CurveOptions(per=100))


WORLD_BANK = "Country Code,Indicator Code,2020,2021\nDNK,X,1%,2%\n"


@pytest.mark.parametrize(
    ("read", "text", "sign"),
    [
        (read_rate, "age,probability\n60,3‰\n", "‰"),
        (read_rate, "age,2020,2021\n60,0.5,3\N{FULLWIDTH PERCENT SIGN}\n", "%"),
        (read_rate, WORLD_BANK, "%"),
        (read_improvement, "age,improvement\n60,1 %\n", "%"),
    ],
)
def test_signs_with_per_in_each_layout(saved, read, text, sign):
    with pytest.warns(ValuationWarning, match=f"a {sign} sign, which per = 100 divides"):
        read(
            saved(text),
            RateOptions(per=100, values=None if read is read_improvement else "probability"),
        )


def test_percent_signs_with_per_in_a_typed_file(tmp_path):
    pd.DataFrame({"term": [1, 2], "rate": ["3%", "4%"]}).to_parquet(tmp_path / "curve.parquet")
    with pytest.warns(ValuationWarning, match="a second time"):
        read_curve(tmp_path / "curve.parquet", CurveOptions(per=100))


@pytest.mark.filterwarnings("error")
def test_percent_signs_outside_the_rates_do_not_count(saved):
    path = saved("Stressed by 1%\nterm,rate,share\n1,3,50%\n2,4,60%\n")
    np.testing.assert_allclose(read_curve(path, CurveOptions(per=100)).rates, [0.03, 0.04])


def test_a_gap_between_age_bands(saved):
    with pytest.raises(InputError, match=r"row 2.*no band follows on from 60-64"):
        read_rate(saved("age,intensity\n60-64,0.1\n70-74,0.2\n"))


def test_blank_last_rates(saved):
    with pytest.warns(ValuationWarning, match="holds onward"):
        read_rate(saved("age,intensity\n60,0.1\n61,\n"))


def test_policy_years_stay_years_when_durations_are_months(saved):
    rows = "policy_year,duration,intensity\n1,0,0.1\n1,6,0.1\n2,0,0.2\n2,6,0.2\n"
    axes = read_rate(saved(rows), RateOptions(duration_unit="month")).axes
    assert list(axes["policy_duration"].knots) == [0, 1]
    assert list(axes["duration"].knots) == [0, 0.5]


def test_no_rate_at_an_unknown_age():
    assert np.isnan(TableRate([0.1, 0.2], {"age": [60, 70]})({"age": np.nan}))
