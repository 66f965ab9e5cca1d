import math
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from assumptions import (
    Axis,
    Basis,
    Improve,
    ImprovementScale,
    InputError,
    TableRate,
    ValuationWarning,
    from_arrays,
    from_coefficients,
    from_functions,
    from_xarray,
    published,
    read_improvement,
)

pytestmark = pytest.mark.filterwarnings("error")
SEX = {"sex": ["female", "male"]}


@pytest.mark.parametrize(
    "function",
    [
        lambda age, sex: np.exp(age / 100) * np.where(sex == "male", 2, 1),
        lambda sex, age: math.exp(age / 100) * (2 if sex == "male" else 1),
        lambda age, sex, scale=100: np.exp(age / scale) * {"female": 1, "male": 2}[sex],
        lambda age, sex: np.exp(age / 100) * (1 + (sex[0] == "m")),
    ],
)
def test_functions_for_arrays_and_for_one_life_give_the_same_rates(function):
    basis = from_functions({"a->b": function}, factors=SEX)
    found = basis.intensity("a->b", age=[60.5, 70.25], sex=["Female", "MALE"])
    np.testing.assert_allclose(found, [math.exp(0.605), 2 * math.exp(0.7025)])
    assert basis.axes["age"].smooth


def test_axes_can_be_stepped_and_duration_is_held_from_its_last_knot():
    axes = {"age": range(50, 100), "duration": Axis([2], smooth=True)}
    rates = {"a->b": lambda age, duration, band, bmi: age + duration + band * bmi}
    basis = from_functions(rates, axes=axes, factors={"band": [1, 2], "bmi": None})
    found = basis.intensity("a->b", age=60.7, duration=[0.5, 9], band="2", bmi=10)
    assert found.tolist() == [80.5, 82]


@pytest.mark.parametrize(
    ("function", "message"),
    [(lambda age, sex: 1, "factors={'sex'"), (lambda duration: 1, "stays constant")],
)
def test_a_function_that_needs_more_said_shows_the_call(function, message):
    with pytest.raises(InputError, match=message):
        Basis({"a->b": function})


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda age, sex="female": 0.1, "'sex' .* is 'female' for every life.*factors={'sex'"),
        (lambda age, sex="female": dict(sex=sex) and 0.1, "'sex' .* for every life"),  # noqa: C408
        (lambda age, is_smoker=False: 0.1, "'is_smoker' .* is False for every life"),
        (lambda age, Year=2020: 0.1, "stands for 'year'"),
        (lambda age, tiers="gold": 0.1, "stands for 'tier'"),
    ],
)
def test_a_default_that_hides_a_factor_or_an_axis_is_pointed_out(function, message):
    with pytest.warns(ValuationWarning, match=message):
        basis = from_functions({"a->b": function}, factors={"tier": ["gold", "silver"]})
    assert basis.intensity("a->b", age=70) == 0.1


def test_a_default_that_binds_a_constant_is_quiet():
    def by_sex(age, sex):
        return age * (2 if sex == "male" else 1)

    k, sex, ages = 2, "male", [0, 100]
    rates = {
        "a->b": lambda age, k=k: k * age,
        "a->c": lambda age, sex=sex: by_sex(age, sex),
        "a->d": partial(by_sex, sex="male"),
        "a->e": lambda age, ages=ages, kind="linear": np.interp(age, ages, [0, 200]),
    }
    basis = from_functions(rates)
    assert [basis.intensity(move, age=70) for move in rates] == [140] * 4


def test_log_linear_coefficients():
    terms = {"Intercept": 1, "age": lambda age: age, "male": lambda sex: sex == "male"}
    given = {"a->b": {"Intercept": -9, "age": 0.1, "male": 0.3}, "a->c": {"Intercept": -3}}
    basis = from_coefficients(given, terms, factors=SEX)
    assert basis.intensity("a->b", age=70.5, sex="male") == pytest.approx(math.exp(-1.65))
    assert basis.intensity("a->c") == pytest.approx(math.exp(-3))
    with pytest.raises(InputError, match="unknown term 'agee'"):
        from_coefficients({"a->b": {"agee": 1}}, terms, factors=SEX)
    with pytest.raises(InputError, match="column 'coefficient of b0': is empty"):
        from_coefficients(pd.DataFrame({"from": "a", "to": "b", "b0": [None]}), {"b0": 1})


def test_xarray_round_trip_and_any_order_of_dimensions():
    basis = published("china-2017")
    data = basis.to_xarray().transpose("year", "sex", "age", ...).isel(age=slice(None, None, -1))
    again = from_xarray(data)
    at = {"age": [65, 90.5, 130], "year": 2030, "sex": "male", "residency": "rural"}
    np.testing.assert_array_equal(again.generator(**at), basis.generator(**at))
    assert (again.name, again.notes) == (basis.name, basis.notes)
    coords = {"to": ["dead", "ill"], "age": [60, 70], "from": ["well"]}
    small = from_xarray(xr.DataArray([[[1], [2]], [[3], [4]]], coords))
    assert small.intensity("well->ill", age=75) == 4
    assert small.dead == ("dead",)


def test_arrays_give_duration_only_to_rates_that_change_with_it():
    q = [[[0, 1], [3, 0]], [[0, 1], [2, 0]]]
    assert from_arrays(q, ["a", "b"], axes={"duration": [0, 1]}).duration_states == ("b",)
    with pytest.raises(InputError, match="use from_matrices"):
        from_arrays([[0.9, 0.1], [0, 1]], ["a", "b"])
    with pytest.raises(InputError, match="a->b at age 70 is -1"):
        from_arrays([[[0, -1], [0, 0]]], ["a", "b"], axes={"age": [70]})


def test_combining_keeps_the_rest_and_names_the_source():
    base = Basis({"healthy->ill": 0.1, "healthy->dead": 0.2, "ill->dead": 0.3})
    other = Basis({"Healthy->Dead": 0.5, "healthy->ill": 0.6}, source="a study", notes=["thin"])
    mixed = base.combined(other, "*->dead")
    assert [float(mixed.intensity(move)) for move in base.transitions] == [0.1, 0.5, 0.3]
    assert "a study" in mixed.notes[0]
    assert mixed.notes[1] == "thin"
    table = Basis({"alive->died": 0.7}, dead=["died"])
    assert base.combined(table, {"ill->dead": "alive->died"}).intensity("ill->dead") == 0.7
    assert base.combined(table, {"ill->died": "alive->died"}).dead == ("dead", "died")
    with pytest.raises(InputError, match="nothing leads to it"):
        base.combined(table)


def test_a_scale_by_age_improves_the_measure_it_is_told_to():
    base = Basis({"a->dead": -np.log(1 - 0.2), "a->b": 0.1})
    scale = ImprovementScale([0.02, 0.01], {"age": [60, 80]})
    at = {"age": [70, 85, 70, 70], "year": [2022.9, 2030, 2012.5, 2010]}
    factor = np.array([0.98**10, 0.99**18, 1, 0.98**-2])
    on_q = base.shocked(Improve("*->dead", scale, 2012, on="probability"))
    np.testing.assert_allclose(1 - np.exp(-on_q.intensity("a->dead", **at)), 0.2 * factor)
    on_mu = base.shocked(Improve("*->dead", scale, 2012, on="intensity"))
    np.testing.assert_allclose(on_mu.intensity("a->dead", **at), -np.log(0.8) * factor)
    assert on_q.intensity("a->b") == 0.1
    with pytest.warns(ValuationWarning, match="already changes with the calendar year"):
        on_q.shocked(Improve("a->dead", 0.01, 2012, on="intensity"))


def test_a_scale_by_age_and_year_in_each_form():
    values, axes = (
        [[0.01, 0.02, -0.03], [0, 0, 0.5e-2]],
        {"age": [60, 80], "year": [2020, 2021, 2022]},
    )
    array = xr.DataArray(values, axes)
    base = Basis({"a->b": TableRate([1.0], {"age": [60]})})
    for scale in (
        ImprovementScale(values, axes),
        array.T,
        array.to_dataframe("improvement").reset_index(),
    ):
        improved = base.shocked(Improve("a->b", scale, 2020, on="intensity"))
        found = improved.intensity("a->b", age=65, year=[2019, 2020, 2021, 2024])
        np.testing.assert_allclose(found, [1 / 0.99, 1, 0.98, 0.98 * 1.03**3])
    with pytest.raises(InputError, match="needs it from 2016"):
        base.shocked(Improve("a->b", array, 2015, on="intensity"))
    with pytest.raises(InputError, match=r"such as 0\.015"):
        ImprovementScale(1.5)


def test_html_escapes_the_users_text():
    rate = TableRate([1.0], factors={"<i>": ["<u>"]})
    html = Basis({"<b>->c": rate}, name="<q>", source="<s>", notes=["<a>"])._repr_html_()
    for tag in "biuqsa":
        assert f"<{tag}>" not in html
        assert f"&lt;{tag}&gt;" in html


def test_the_plot_draws_each_class_of_each_transition():
    import matplotlib.pyplot as plt

    basis = published("us-hrs-2022")
    figure = basis.plot(year=2030)
    assert [len(panel.lines) for panel in figure.axes] == [2] * 4
    ages, drawn = figure.axes[0].lines[1].get_data()
    expected = basis.intensity("healthy->disabled", age=ages, year=2030, sex="male")
    np.testing.assert_array_equal(drawn, expected)
    plt.close(figure)


def test_a_published_scale_applies_as_it_is_read(shared):
    scale = read_improvement(shared / "formats/t3610.xml")
    improved = Basis({"a->b": -np.log(0.9)}).shocked(Improve("a->b", scale, 2012, on="probability"))
    falls = scale[scale["age"] == 75].set_index("year")["improvement"]
    expected = 0.1 * (1 - falls.loc[2013:]).prod() * (1 - falls.loc[2036]) ** 4
    assert 1 - np.exp(-improved.intensity("a->b", age=75.5, year=2040)) == pytest.approx(expected)
