import numpy as np
import pytest

from assumptions import (
    Add,
    AgeShift,
    Axis,
    Basis,
    ExtraImprovement,
    InputError,
    KeyRateShift,
    ParallelShift,
    Scale,
    ScaleTrend,
    TableRate,
    YieldCurve,
    from_functions,
    published,
)

pytestmark = pytest.mark.filterwarnings("error")
BASIS = Basis(
    {
        "healthy->claim": TableRate([[0.01, 0.03], [0.02, 0.04]], {"age": [60, 70]}, {"sex": "fm"}),
        "healthy->dead": 0.05,
        "claim->healthy": TableRate([0.9, 0.3], {"duration": [0, 1]}),
        "claim->dead": TableRate([0.2, 0.4], {"age": [60, 80]}),
    }
)
RNG = np.random.default_rng(0)
AT = {
    "age": RNG.uniform(63, 100, 3000),
    "year": RNG.uniform(2020, 2040, 3000),
    "duration": RNG.uniform(0, 3, 3000),
    "policy_duration": RNG.uniform(0, 9, 3000),
    "projection_year": RNG.uniform(0, 4, 3000),
    "sex": RNG.choice(["f", "m"], 3000),
}
AGE, YEAR, DURATION, POLICY, PROJECTION, SEX = AT.values()


def rate(move, **moved):
    return BASIS.intensity(move, **{**AT, **moved})


def by_cell(basis, move):
    """The rate as an engine sees it: taken once in each cell of its own axes."""
    at = dict(AT)
    for name, axis in basis.rates[basis.transition(move)].axes.items():
        assert not axis.smooth
        at[name] = axis.knots[axis.cell(AT[name])]
    return basis.intensity(move, **at)


@pytest.mark.parametrize(
    ("shock", "expected"),
    [
        (Scale("healthy->claim", 1.1), {"healthy->claim": lambda r: 1.1 * r}),
        (Add("*->dead", 0.01), dict.fromkeys(["healthy->dead", "claim->dead"], lambda r: r + 0.01)),
        (
            Scale("healthy->*", 2, ages=(65.5, 72), where={"Sex": "M"}),
            dict.fromkeys(
                ["healthy->claim", "healthy->dead"],
                lambda r: r * (1 + (AGE >= 65.5) * (AGE < 72) * (SEX == "m")),
            ),
        ),
        (
            Scale(["healthy->claim"], 2, projection_years=(0, 1), years=(2030, None)),
            {"healthy->claim": lambda r: r * (1 + (PROJECTION < 1) * (YEAR >= 2030))},
        ),
        (
            Scale("*->dead", 2, durations=(None, 0.5), policy_durations=(2, 5)),
            {"claim->dead": lambda r: r * (1 + (DURATION < 0.5) * (POLICY >= 2) * (POLICY < 5))},
        ),
        (Scale("claim->dead", 2, cap=0.5), {"claim->dead": lambda r: np.minimum(2 * r, 0.5)}),
        (Add("claim->dead", -0.3, floor=0), {"claim->dead": lambda r: np.maximum(r - 0.3, 0)}),
        (
            Scale("claim->healthy", 0.8, below=0.5),
            {"claim->healthy": lambda r: np.where(DURATION < 1, r, 0.8 * r)},
        ),
        (
            Scale("claim->healthy", 0.8, below=0.28, on="probability"),
            {"claim->healthy": lambda r: np.where(r > 0.5, r, -np.log(1 - 0.8 * (1 - np.exp(-r))))},
        ),
        (
            AgeShift("*->dead", 2.3),
            {"claim->dead": lambda r: rate("claim->dead", age=AGE + 2.3)},
        ),
        (
            AgeShift("healthy->claim", -2.1, where={"sex": ["f"]}),
            {"healthy->claim": lambda r: rate("healthy->claim", age=AGE - 2.1 * (SEX == "f"))},
        ),
        (
            ExtraImprovement("healthy->dead", 0.01),
            {"healthy->dead": lambda r: r * 0.99 ** np.floor(PROJECTION)},
        ),
        (
            ExtraImprovement("healthy->dead", 0.01, 2026),
            {"healthy->dead": lambda r: r * 0.99 ** np.maximum(np.floor(YEAR) - 2026, 0)},
        ),
    ],
    ids=lambda value: repr(value) if callable(value) else "",
)
def test_a_shock_equals_the_change_made_by_hand_and_every_jump_is_a_knot(shock, expected):
    shocked = BASIS.shocked(shock)
    for move in map(str, BASIS.transitions):
        by_hand = expected.get(move, lambda r: r)(rate(move))
        np.testing.assert_allclose(shocked.intensity(move, **AT), by_hand, rtol=1e-13)
        np.testing.assert_allclose(by_cell(shocked, move), by_hand, rtol=1e-13)
    assert shocked.duration_states == ("claim",)
    assert repr(shock) in shocked.notes[-1]


def test_shocks_compose_in_order():
    both = Scale("healthy->dead", 2), Add("healthy->dead", 0.1)
    assert BASIS.shocked(*both).intensity("healthy->dead") == pytest.approx(0.2)
    assert BASIS.shocked(*both[::-1]).intensity("healthy->dead") == pytest.approx(0.3)


@pytest.mark.parametrize("multiply", [0, 0.5, 2])
def test_scaling_the_trend_scales_its_coefficient_from_that_year(multiply):
    basis, at = published("us-hrs-2022"), {"age": 80, "sex": "male", "year": [2020, 2026.5, 2046]}
    shocked = basis.shocked(ScaleTrend("*", multiply, 2026))
    ratio = shocked.intensity("healthy->dead", **at) / basis.intensity("healthy->dead", **at)
    np.testing.assert_allclose(ratio, [1, 1, np.exp(-0.0865 * 2 * (multiply - 1))])


@pytest.mark.parametrize("multiply", [0, 0.5, 2])
def test_a_rate_that_starts_from_zero_has_no_trend_to_scale(multiply):
    table = TableRate([[0, 0.1], [0.1, 0.4]], {"age": [60, 70], "year": [2020, 2030]})
    shocked = Basis({"a->b": table}).shocked(ScaleTrend("*", multiply, 2026))
    found = shocked.intensity("a->b", age=[65, 65, 75], year=[2026, 2035, 2035])
    np.testing.assert_allclose(found, [0, 0.1, 0.1 * 4**multiply])


def test_smooth_rates_stay_smooth_with_their_jumps_marked():
    rates = {"a->b": lambda age: age / 100, "b->a": lambda duration, bmi: bmi / (1 + duration)}
    basis = from_functions(rates, axes={"duration": Axis([1], smooth=True)}, factors={"bmi": None})
    limited = basis.shocked(Scale("a->b", 2, ages=(60, 70)))
    assert limited.axes["age"].smooth
    assert limited.axes["age"].knots.tolist() == [60, 70]
    under = basis.shocked(Scale("a->b", 2, below=0.652))
    np.testing.assert_allclose(under.intensity("a->b", age=[64.9, 65.1]), [1.298, 0.651])
    assert 65 in under.axes["age"].knots
    heavy = basis.shocked(Scale("b->a", 3, where={"bmi": (30, None)}, durations=(5, None)))
    assert heavy.intensity("b->a", bmi=[20, 30, 30], duration=[6, 4, 6]).tolist() == [10, 15, 45]
    with pytest.raises(InputError, match="negative at age 40"):
        basis.shocked(Add("a->b", -0.5)).intensity("a->b", age=40)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Scale("healthy->ded", 2), "unknown state 'ded'; the states are"),
        (lambda: Scale("dead->*", 2), "no transition dead->"),
        (lambda: Scale("healthy", 2), "not a transition"),
        (lambda: Scale([], 2), "matches nothing"),
        (lambda: Scale("*", 2, where={"sex": "x"}), "the levels are f, m"),
        (lambda: Scale("*", 2, where={"sex": []}), "matches nothing"),
        (lambda: Scale("*", 2, where={"area": "x"}), "no risk factor 'area'"),
        (lambda: Scale("*", 2, ages=(70, 70)), "is empty"),
        (lambda: Scale("*", 2, ages=70), "must be a pair"),
        (lambda: Scale("*", 2, ages=(700, 800)), "matches nothing"),
        (lambda: Scale("*", 2, projection_years=(2026, 2030)), "matches nothing"),
        (lambda: Scale("*", 2, years=(0, 5)), "matches nothing"),
        (lambda: Scale("*", 2, projection_years=(-2, 0)), "matches nothing"),
        (lambda: Scale("claim->dead", 2, ages=(20, 60)), "matches nothing"),
        (lambda: Scale("claim->dead", 2, below=0.1), "matches nothing"),
        (lambda: Scale("healthy->dead", 2, durations=(0, 1)), "only in claim states"),
        (lambda: Scale("*", -1), "at least 0"),
        (lambda: Scale("*", float("nan")), "finite"),
        (lambda: Add("claim->dead", -0.3), "negative at age 60.*floor=0"),
        (lambda: AgeShift("healthy->dead", 1), "depends on age"),
        (lambda: ScaleTrend("*", 0, 2026), "calendar year"),
    ],
)
def test_a_shock_that_matches_nothing_or_cannot_hold_is_an_error(make, message):
    with pytest.raises(InputError, match=message):
        BASIS.shocked(make())


def test_curve_moves():
    curve, terms = YieldCurve([1, 5, 20], [-0.005, 0.02, 0.03]), np.arange(1.0, 121)

    def spot(moved):
        return moved.discount(terms) ** (-1 / terms) - 1

    assert ParallelShift(0.01)(0.035).discount(7.5) == pytest.approx(1.045**-7.5)
    np.testing.assert_allclose(ParallelShift(-0.01)(curve).rates, [-0.015, 0.01, 0.02])
    moves = {t: spot(KeyRateShift(t, 0.01)(curve)) - spot(curve) for t in (1, 2, 5, 10, 20, 30)}
    np.testing.assert_allclose(moves[10][[4, 9, 14, 19, 99]], [0, 0.01, 0.005, 0, 0], atol=1e-14)
    np.testing.assert_allclose(sum(moves.values()), 0.01)
    np.testing.assert_allclose(
        KeyRateShift(5, 0)(curve).discount(terms / 7), curve.discount(terms / 7)
    )
    with pytest.raises(InputError, match="not one of the key terms"):
        KeyRateShift(7, 0.01)
    with pytest.raises(InputError, match="as a fraction"):
        ParallelShift(1)
