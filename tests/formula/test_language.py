"""Missing values, operators, contrasts and the caller's scope in a formula."""

import functools

import formulaic
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import envcc
from envcc.formula.prepare import Request, prepare_series


def columns(terms, data, **options):
    prepared = prepare_series(Request.parse(f"death ~ {terms}", data, **options), data)
    (rows,) = prepared.rows.gather()
    return pd.DataFrame(rows.matrix, rows.table.calendar.index(), prepared.layout.names)


def high(values):
    return [value > 40 for value in values]


@pytest.mark.parametrize(
    "term",
    [
        "I(pm10.gt(40))",
        "I(~pm10.le(40))",
        "np.digitize(pm10, [40], right=True)",
        "np.greater(pm10, 40)",
        "np.searchsorted([40], pm10)",
        "np.select([pm10 <= 40], [0], 1)",
        "I(pm10.to_numpy() > 40)",
        "I(pm10.values > 40)",
        "I(pm10.map(lambda x: 1 if x > 40 else 0))",
        "I(pm10.where(pm10 > 40, 0) > 0)",
        "I(np.fmax(pm10, 40) > 40)",
        "I((pm10 > 40) * pm10 ** 0)",
        "I((pm10 > 40) & (temp > -99))",
        "I((pm10 > 40) ^ (temp < -99))",
        "I(~np.where(pm10 > 40, False, True))",
        "I(~(pm10 <= 40).astype(bool))",
        "I(-(-(pm10 > 40)))",
        "I(~(pm10 <= 40).astype(int))",
        "I(((pm10 > 40) * 1) | (temp < -99))",
        "np.add(pm10 > 40, temp < -99)",
        "I(np.digitize(pm10, [40], right=True).isin([1]))",
        "C(pd.cut(pm10, [0, 40, 999]))",
        "I(label.str.contains('high'))",
        "I(label.isin(['high']))",
        "I(label == 'high')",
        "lag(C(label, contr.treatment('low')), 0)",
        "high(pm10)",
    ],
)
def test_a_missing_day_stays_missing(term, city):
    data = city.assign(label=np.where(city["pm10"] > 40, "high", "low")).convert_dtypes(convert_floating=False)
    data["label"] = data["label"].mask(city["pm10"].isna())
    assert columns(term, data).iloc[:, 0].tolist() == (city["pm10"].dropna() > 40).tolist()


@pytest.mark.parametrize("term", ["np.where(temp > 99, pm10, 0)", "I((pm10 > 40) | (temp > -99))", "I(1 ** pm10)"])
def test_a_term_is_missing_when_any_column_that_it_reads_is(term, city):
    assert len(columns(term, city)) == city["pm10"].count()


@pytest.mark.parametrize(
    "term",
    [
        "I(pm10.fillna(30))",
        "np.nan_to_num(pm10, nan=30)",
        "np.where(np.isnan(pm10), 30, pm10)",
        "np.where(pm10.isna(), spare, pm10)",
        "I(pm10.where(pm10.notna(), 30))",
        "I(pm10.fillna(spare))",
    ],
)
def test_a_missing_day_may_be_filled_by_name(term, city):
    data = city.assign(spare=np.where(city["pm10"].isna(), 30, np.nan))
    assert columns(term, data).iloc[:, 0].tolist() == city["pm10"].fillna(30).tolist()


def test_whole_numbers_stay_whole_as_text_and_do_not_overflow(city):
    data = city.assign(year=city["date"].dt.year)
    ours = columns("I(year.astype(str) == '2016') + I(date.dt.year ** 3)", data)
    assert ours.to_numpy().T.tolist() == [(data["year"] == 2016).tolist(), (data["year"] ** 3.0).tolist()]


@pytest.mark.parametrize(
    "contrast",
    [
        "contr.poly",
        "contr.helmert",
        "contr.diff",
        "contr.SAS",
        "contr.poly(scores=[1, 2, 4, 8])",
        "contr.helmert(reverse=False, scale=True)",
        "contr.diff(backward=False)",
        "contr.treatment(base=3)",
        "Sum",
        "Poly()",
        "Treatment()",
        "Treatment(reference=2)",
        "[[1, 0], [0, 1], [-1, 0], [0, -1]]",
        "{'half': [1, 1, -1, -1]}",
        "levels=[4, 3, 2, 1]",
    ],
)
def test_contrasts_are_formulaics(contrast, city):
    data, terms = city.assign(part=city["date"].dt.quarter), f"temp * C(part, {contrast})"
    theirs, ours = formulaic.model_matrix(terms, data).drop(columns="Intercept"), columns(terms, data)
    assert ours[theirs.columns].to_numpy() == approx(theirs.to_numpy(dtype=float))


@pytest.mark.parametrize(
    "term",
    [
        "I(pm10 * mild)",
        "I(pm10 * mild.to_numpy())",
        "I(pm10 * other['mild'])",
        "I(pm10.mul(mild[:50]))",
        "np.where(mild, pm10, 0)",
        "I(pm10 * lag(mild, 1))",
        "I(pm10 * fetch())",
        "I(pm10 > list(mild))",
    ],
)
def test_values_for_each_row_from_outside_are_refused(term, city):
    newest_first = city.head(100)[::-1].reset_index(drop=True)
    mild = newest_first["temp"] > 2
    context = {"mild": mild, "other": {"mild": mild}, "fetch": lambda: mild}
    with pytest.raises(envcc.DataError, match=r"no column .*(mild|fetch).*Add them to the data"):
        columns(term, newest_first, context=context)


LIMIT = 99


def test_a_name_is_taken_from_where_python_would_take_it(towns):
    LIMIT = 10
    formula, right = "death ~ I(temp > LIMIT)", envcc.case_crossover(f"death ~ I(temp > {LIMIT})", towns[:700])
    fits = [envcc.case_crossover(formula, rows) for rows in [towns[:700]]]
    fits += [(lambda: envcc.case_crossover(formula, towns[:700]))()]
    fits += [towns[:700].pipe(functools.partial(envcc.case_crossover, formula))]
    fits += [envcc.case_crossover("death ~ I(temp > cut)", towns[:700], context={"cut": 10})]
    assert [fit.params.iloc[0] for fit in fits] == [right.params.iloc[0]] * 4
    with pytest.raises(envcc.DataError, match="no column 'LIMIT'"):
        envcc.case_crossover(formula, towns[:700], context={})


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("I(pm10 > 1 and temp > 2)", r"Write \(x > 1\) &"),
        ("I(not pm10 > 1)", "Write ~"),
        ("I(pm10 & temp)", "need conditions"),
        ("I(pm10 ^ temp)", r"Write \*\*"),
        ("I(pm10.interpolate())", "from one site into the next"),
        ("np.gradient(temp)", "goes by row"),
    ],
)
def test_an_operator_that_cannot_mean_what_was_meant(term, message, towns):
    with pytest.raises(envcc.DataError, match=message):
        columns(term, towns, site="town")
