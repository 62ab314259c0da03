"""Wald tests that a modifier makes no difference to the answers."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from envcc.answers import curves
from envcc.answers.answering import Answers
from envcc.engine.products import Array
from envcc.study.curves import Curve
from envcc.study.targets import Group, Target, by_modifier, measured_values

COLUMNS = ["modifier", "at", "statistic", "df", "pvalue"]
# Enough places to meet every piece of a spline.
SPREAD = np.linspace(0, 1, 21)


def differences(answers: Answers, targets: Sequence[Target], curve: Curve | None) -> pd.DataFrame:
    """For each modifier a test of the whole effect or curve, whose `at` is missing, and one at each end."""
    rows: list[list[Any]] = []
    model = answers.regression("fit")
    for name, groups in by_modifier(list(dict.fromkeys(target.group for target in targets))).items():
        own, every = [target for target in targets if target.group.modifier == name], groups
        if groups[0].percentile is not None:
            every = [groups[0].at(value) for value in np.unique(measured_values(model, name).quantiles(SPREAD))]
        rows.append([name, np.nan, *_test(answers, [_whole(answers, group, own, curve) for group in every])])
        for value in dict.fromkeys(target.at for target in own if target.at is not None):
            weights = [answers.estimable.reduce(target.ask(model).contrast) for target in own if target.at == value]
            rows += [[name, value, *_test(answers, weights)]] if len(weights) > 1 else []
    return pd.DataFrame(rows, columns=COLUMNS)


def _whole(answers: Answers, group: Group, targets: Sequence[Target], curve: Curve | None) -> Array:
    """Weights that span the exposure's effect in one group."""
    model = answers.regression("fit")
    if curve is None:
        each = {target.place: replace(target, group=group) for target in targets}.values()
        return np.vstack([answers.estimable.reduce(target.ask(model).contrast) for target in each])
    lowest, *others = np.unique(curve.days.quantiles(SPREAD))
    contrast = curves.curve(model, answers.choose(None), np.array(others), lowest, model.read(group.given))
    return answers.estimable.reduce(contrast)


def _test(answers: Answers, by_group: Sequence[Array]) -> tuple[float, int, float]:
    apart = (np.array(by_group) - by_group[0]).reshape(-1, len(answers.beta))
    return answers.joint_test(apart[~np.isnan(apart).any(axis=1)])
