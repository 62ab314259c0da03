"""The lag-response at many values of the exposure."""

from typing import Any

import numpy as np
import pandas as pd

from envcc.answers import curves
from envcc.answers.answering import Answers
from envcc.answers.contrast import announce
from envcc.answers.effect import curve_table, finite_numbers
from envcc.answers.minimum import read_center
from envcc.answers.modifiers import Given
from envcc.answers.naming import Terms
from envcc.errors import DataError
from envcc.series.calendar import step_label


def lag_surface(answers: Answers, terms: Terms, at: Any, center: object, given: Given, alpha: float) -> pd.DataFrame:
    model, choices = answers.regression("lag_surface"), answers.choose(terms)
    if not len(values := finite_numbers("at", at)):
        raise DataError("at has no value. Give some, such as range(-10, 31).")
    settings = model.read(given)
    level = answers.centered(read_center(center), choices, settings)
    lags, contrasts = zip(*(curves.by_lag(model, choices, value, level, settings) for value in values), strict=True)
    announce([summed := curves.curve(model, choices, values, level, settings)])
    table = answers.table(np.vstack([answers.estimable.reduce(each) for each in contrasts]), alpha)
    labels = {"variable": model.axis(model.term(choices[0].term), settings).label, "center": level, "alpha": alpha}
    labels |= step_label(model.step)
    table = curve_table(
        table, "lag", np.concatenate(lags), **labels, **({"given": summed.given} if summed.given else {})
    )
    table.insert(0, "value", values.repeat(len(lags[0])))
    return table
