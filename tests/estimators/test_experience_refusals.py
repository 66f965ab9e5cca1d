"""Experience that could give plausible but wrong rates."""

import pandas as pd
import pytest

from assumptions import InputError, ValuationWarning
from estimators import Spells, Visits

STAY = {"id": [1], "from": "healthy", "to": "dead"}


@pytest.mark.parametrize("born", ["1950", "1950-03"])
def test_spells_need_whole_dates(born):
    dates = {"birth_date": born, "entry_date": "2020-01-05", "exit_date": "2021-01-05"}
    with pytest.raises(InputError, match=r"'birth_date'.*is not a date"):
        Spells(pd.DataFrame({**STAY, **dates}))


def test_an_issue_date_needs_spells_by_date():
    ages = {"entry_age": 70, "exit_age": 71, "issue_date": "2020-01-05"}
    with pytest.raises(InputError, match="issue_date needs entry_date"):
        Spells(pd.DataFrame({**STAY, **ages}))


def test_a_death_that_is_not_declared_is_pointed_out():
    visits = Visits(pd.DataFrame({"id": 1, "age": [70, 72], "state": ["healthy", "died"]}))
    with pytest.warns(ValuationWarning, match="died cannot be left"):
        visits.to_spells()


def test_a_policy_duration_that_spells_lose_is_pointed_out():
    rows = {"id": 1, "age": [70, 72], "state": ["healthy", "dead"], "policy_duration": [3, 5]}
    with pytest.warns(ValuationWarning, match="'policy_duration' is not carried"):
        Visits(pd.DataFrame(rows)).to_spells()
