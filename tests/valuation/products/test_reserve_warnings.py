"""Policies that are valued as given, but may not be what was meant."""

import pytest

from assumptions import ValuationWarning
from valuation import Product, reserve

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*still alive at max_age")

SETTING = {"interest": 0.03, "date": "2026-01-01"}


def test_an_open_claim_without_benefit_used_keeps_its_whole_pool(constant_basis):
    product = Product(benefit_states=["care"], benefit_limit="pool", elimination_days=90)
    claim = {"age": 110, "state": "care", "duration": 1, "benefit": 1000, "benefit_years": 2}

    def held(**changes):
        return reserve(constant_basis, product, claim | changes, **SETTING).totals.reserve

    with pytest.warns(ValuationWarning, match="no column 'benefit_used'.*whole pool"):
        assumed = held()
    assert assumed == held(benefit_used=0)
    assert held(duration=0.2) < assumed  # Still in its elimination period, so nothing is used.


@pytest.mark.parametrize("method", ["net_level", "preliminary_term"])
def test_a_premium_of_zero_under_a_net_method(constant_basis, method):
    product = Product(premium_states=["healthy"], benefit_states=["care"])
    lives = {"age": 70, "state": "healthy", "issue_date": "2020-01-01", "benefit": 1000}
    with pytest.warns(ValuationWarning, match="^1 of the policies have a premium of 0"):
        reserve(constant_basis, product, lives | {"premium": [0, 50]}, method=method, **SETTING)
    reserve(constant_basis, product, lives | {"premium": 50}, method=method, **SETTING)
