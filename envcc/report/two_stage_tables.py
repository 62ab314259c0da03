"""The tables of a two-stage study as text, the same for a terminal and for a page."""

import re
from collections.abc import Mapping, Sequence

import pandas as pd

from envcc.errors import counted
from envcc.pooling import PooledEffect
from envcc.report.cells import ABSENT, Cells, decimals_for, fixed, interval
from envcc.report.two_stage_words import PooledWords, label
from envcc.report.words import ordinal, short_pvalue
from envcc.study.two_stage_parts import INTERVALS, METHODS
from envcc.study.two_stage_pooled import PooledSites

Columns = dict[str, list[str]]
SHRUNKEN = (
    "A shrunken estimate borrows from the other sites, the more so where a site's own is imprecise. Its interval "
    "includes the uncertainty of the pooled estimate."
)
EDGE = "* On the edge of the search, between the 1st and 99th percentiles, so no turning point."


def study_facts(words: PooledWords) -> list[tuple[str, str]]:
    """The model, and the days and events that it used and left out."""
    study, pooling, facts = words.study, words.study.pooling, []
    if (first := study.first) is not None and (account := study.account) is not None:
        facts = [*first.analysis.facts, ("Design", str(first.design)), ("Adjustment", first.adjust or "")]
        used = f"{counted(account.used_events, 'event')} on {counted(account.used_days, account.unit)}"
        facts += [("Used", used), ("Left out", "\n".join(account.lines) or "nothing")]
    how = [METHODS[pooling.method], INTERVALS[pooling.interval] * (not study.is_curve)]
    facts += [("Pooling", ". ".join(filter(None, how))), ("Knots", "each site's own" * (pooling.knots == "site"))]
    facts += [("Predictors", pooling.predictors or ""), ("Within", pooling.within or "")]
    return [(name, text) for name, text in facts if text]


def sites(words: PooledWords) -> Cells:
    """Each site's slope, alone and shrunken, above the pooled one. For curves, each shrunken curve's ends."""
    groups = words.study.groups
    if not words.study.is_curve:
        return _by_group(words, f"{words.caption()}, by site", [_slopes(words, group) for group in groups])
    caption = words.caption("each site's minimum") + ", from the shrunken curves"
    return _by_group(words, caption, [_ends(words, group, "shrunken_") for group in groups])


def sites_alone(words: PooledWords) -> Cells:
    caption = words.caption("the minimum of each site's shrunken curve") + ", from each site's data alone"
    return _by_group(words, caption, [_ends(words, group, "") for group in words.study.groups])


def _slopes(words: PooledWords, group: PooledSites) -> Columns:
    rows, both = group.rows, pd.concat([group.rows, group.points], ignore_index=True)
    return {
        "Site": [*rows["site"], "Pooled"],
        **_sizes(words, rows),
        f"{words.quantity} (95% CI)": words.estimates(both, like=both),
        "Shrunken (95% CI)": [*words.estimates(rows, "shrunken_", like=both), ""],
    }


def _sizes(words: PooledWords, rows: pd.DataFrame) -> Columns:
    first = words.study.first
    whole = " of all groups" * bool(first and first.modifiers and not first.splits_sites)
    headings = {"n_events": f"Events{whole}", "n_days": f"{words.step.capitalize()}s{whole}"}
    return {
        text: [f"{n:,.0f}" for n in (*rows[name], rows[name].sum())] for name, text in headings.items() if name in rows
    }


def _ends(words: PooledWords, group: PooledSites, prefix: str) -> Columns:
    columns = {"Site": list(group.names)}
    for end, rows in group.site_points.groupby("end"):
        own, heading = rows.set_index("row").reindex(range(len(group.names))), words.end(group, end, is_sites=True)
        if group.at is None and prefix:
            columns[heading + f" ({words.unit})" * bool(words.unit)] = list(map(words.value, own["value"]))
        columns[f"{words.quantity} at {'the ' * (group.at is None)}{heading} (95% CI)"] = words.estimates(own, prefix)
    return columns


def minima(words: PooledWords) -> Cells:
    def columns(group: PooledSites) -> Columns:
        assert group.minimum is not None
        own = group.rows[["minimum", "minimum_low", "minimum_high", "minimum_percentile", "minimum_edge"]]
        pooled = [getattr(group.minimum, name) for name in ("value", "low", "high", "percentile", "edge")]
        rows = [*own.itertuples(index=False, name=None), pooled]
        return {
            "Site": [*group.names, "Pooled"],
            **_sizes(words, group.rows),
            "Minimum (95% CI)": [
                interval(row[0], row[1], row[2], words.value_places) + "*" * isinstance(row[4], str) for row in rows
            ],
            "Percentile": [fixed(row[3], 0) for row in rows],
        }

    axis = words.exposure + f" ({words.unit})" * bool(words.unit)
    caption = f"Where the rate of {words.outcome} is lowest along {axis}, on each site's shrunken curve"
    return _by_group(words, caption, list(map(columns, words.study.groups)))


def has_edge(words: PooledWords) -> bool:
    return any(
        each.rows["minimum_edge"].notna().any() or (each.minimum and each.minimum.edge) for each in words.study.groups
    )


def pooled_curve(words: PooledWords) -> Cells:
    def columns(group: PooledSites) -> Columns:
        rows, axis = group.points, "Value" + f" ({words.unit})" * bool(words.unit)
        if group.at is not None:
            place = {axis: [f"{value:g}" for value in rows["value"]]}
        else:
            place = {"Percentile": list(map(ordinal, rows["percentile"])), axis: list(map(words.value, rows["value"]))}
        return place | {f"{words.quantity} (95% CI)": words.estimates(rows)}

    return _by_group(words, f"{words.caption()}, pooled over the sites", list(map(columns, words.study.groups)))


def heterogeneity(words: PooledWords) -> Cells:
    def columns(group: PooledSites) -> Columns:
        models = {"Without predictors": group.without_predictors} if group.pooling.predictors else {}
        models["With the predictors" if models else "Pooled"] = group.pooled
        found = {
            "Model": list(models),
            "Sites": [f"{each.n_sites:,}" for each in models.values()],
            "I²": [f"{each.i2:.0%}" for each in models.values()],
            "Cochran's Q": [fixed(each.q, 1) for each in models.values()],
            "p": [short_pvalue(each.q_pvalue) for each in models.values()],
        }
        if slopes := [each for each in models.values() if isinstance(each, PooledEffect)]:
            found["τ² between sites"] = [f"{each.tau2:.3g}" for each in slopes]
            if group.pooling.within is not None:
                found[f"τ² between levels of {group.pooling.within}"] = [f"{each.tau2_groups:.3g}" for each in slopes]
        return found

    return _by_group(words, "Heterogeneity between the sites", list(map(columns, words.study.groups)))


def predictor_tests(words: PooledWords) -> Cells:
    def columns(group: PooledSites) -> Columns:
        tests = group.pooled.term_tests()
        return {
            "Predictor": [label(words, term) for term in tests.index],
            "Wald statistic": [fixed(value, 2) for value in tests["statistic"]],
            "Degrees of freedom": [f"{df:g}" for df in tests["df"]],
            "p": list(map(short_pvalue, tests["pvalue"])),
        }

    caption = f"Tests that a predictor does not change the {'curve' if words.study.is_curve else 'effect'}"
    return _by_group(words, caption, list(map(columns, words.study.groups)))


def predictor_slopes(words: PooledWords) -> Cells:
    def columns(group: PooledSites) -> Columns:
        assert isinstance(group.pooled, PooledEffect)
        rows = group.pooled.coefficients()
        return {
            "Term": [_column_in_words(words, term) for term in rows.index],
            "Coefficient (95% CI)": [
                interval(r.coef, r.low, r.high, decimals_for([r.se], 2)) for r in rows.itertuples()
            ],
            "p": list(map(short_pvalue, rows["pvalue"])),
        }

    caption = (
        "The meta-regression: the change in the log rate ratio for one unit of a term, or for a level against the first"
    )
    return _by_group(words, caption, list(map(columns, words.study.groups)))


def _column_in_words(words: PooledWords, column: str) -> str:
    """`coast: yes` for `C(coast)[T.yes]`."""
    level = re.fullmatch(r"(?:C\(([^,]+)\)|([^\[]+))\[T\.([^\]]*)\]", column)
    return f"{label(words, level[1] or level[2])}: {level[3]}" if level else label(words, column)


def differences(words: PooledWords) -> Cells:
    rows, first = words.study.differences, words.study.groups[0]
    columns = {"Group": list(rows["group"])}
    if words.study.is_curve:
        columns["At"] = [words.end(first, end, is_sites=True) for end in rows["end"]]
    labels = len(columns)
    columns["Sites"] = [f"{number:,}" for number in rows["n_sites"]]
    columns["Ratio of rate ratios (95% CI)"] = PooledWords(words.study, "ratio").estimates(rows)
    columns["p"] = list(map(short_pvalue, rows["pvalue"]))
    return Cells(f"Each group against {first.group}, compared within the sites:", columns, labels)


def burden(words: PooledWords, table: pd.DataFrame, quantity: str) -> Cells:
    """The `"fraction"` or the `"number"` of `two_stage_parts.burden`."""
    reference, scale = words.reference(), 100 if quantity == "fraction" else 1
    headings = {"total": "In all", "below": f"Below {reference}", "above": f"Above {reference}"}
    places = decimals_for(50 * (table["fraction_high"] - table["fraction_low"]).dropna().quantile([0.5]), 1)

    def cell(*values: float) -> str:
        if quantity == "fraction":
            return interval(scale * values[0], scale * values[1], scale * values[2], places)
        return f"{values[0]:z,.0f} ({values[1]:z,.0f} to {values[2]:z,.0f})"

    def columns(group: PooledSites) -> Columns:
        ranges = dict(
            list((table[table["group"] == group.group] if group.group else table).groupby("range", sort=False))
        )
        first = next(iter(ranges.values()))
        found = {"Site": [*first["site"][:-1], "All sites"], "Events": [f"{n:,.0f}" for n in first["events"]]}
        for name, rows in ranges.items():
            figures = rows[[quantity, f"{quantity}_low", f"{quantity}_high"]].itertuples(index=False)
            found[f"{headings[str(name)]} (95% CI)"] = [cell(*row) for row in figures]
        return found

    size = f"Percentage of {words.events}" if quantity == "fraction" else f"Number of {words.events}"
    caption = f"{size} attributable to {words.exposure}, against " + words.reference("each site's minimum")
    return _by_group(words, caption, list(map(columns, words.study.groups)))


def sensitivity(words: PooledWords, table: pd.DataFrame) -> Cells:
    def columns(group: PooledSites) -> Columns:
        own = table[table["group"] == group.group] if group.group else table
        rows = own[own["end"] == own["end"].iloc[0]]
        found = {
            "Choice": [
                row.choice if row.part == row.choice else f"{row.part}: {row.choice}" for row in rows.itertuples()
            ],
            "Sites": ["all" if pd.isna(number) else f"{number:,}" for number in rows["n_sites"]],
        }
        for end, each in own.groupby("end"):
            at = f" at {words.end(group, end)}" if group.is_curve else ""
            found[f"{words.quantity}{at} (95% CI)"] = words.estimates(each)
        return found

    caption = words.caption("the main analysis's minimum") + ", with one choice changed at a time"
    return _by_group(words, caption, list(map(columns, words.study.groups)))


def failed(words: PooledWords) -> Cells:
    parts = [
        {"Site": [name for name, _ in g.failed], "Reason": [why for _, why in g.failed]} for g in words.study.groups
    ]
    return _by_group(words, "The sites that could not be fitted", parts, labels=2)


def _by_group(words: PooledWords, caption: str, parts: Sequence[Mapping[str, list[str]]], labels: int = 1) -> Cells:
    """One table of all groups' rows, each under its group's name."""
    groups, sizes = words.study.groups, [len(next(iter(part.values()))) for part in parts]
    columns = {"Group": [group.group for group, size in zip(groups, sizes, strict=True) for _ in range(size)]}
    columns = columns if groups[0].group else {}
    for heading in dict.fromkeys(heading for part in parts for heading in part):
        cells = (part.get(heading, [ABSENT] * size) for part, size in zip(parts, sizes, strict=True))
        columns[heading] = [text for texts in cells for text in texts]
    return Cells(f"{caption}:", columns, labels + bool(groups[0].group))
