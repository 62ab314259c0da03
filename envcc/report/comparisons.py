"""The report's parts on other lags, other designs and other choices."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from envcc import plot
from envcc.errors import in_words
from envcc.referents.design import as_design
from envcc.report.blocks import Section
from envcc.report.cells import Cells, percentage
from envcc.report.estimate_picture import MOST_CURVES, TALLEST_INCHES, attrs_for, named_tables
from envcc.report.pictures import Picture
from envcc.report.wording import limits_of_adjustment
from envcc.report.words import ESTIMATOR_NAMES, Words
from envcc.study.comparisons import is_biased, quoted, with_usual
from envcc.study.results import Study
from envcc.study.targets import rows_for

MOST_COLUMNS = 4
MOST_LAGS_LISTED = 8
ASPECTS = {
    "main": "Main analysis",
    "design": "Design",
    "lags": "Lags",
    "season": "Season",
    "errors": "Errors",
}

Keys = Mapping[str, Any]


def designs_section(section: Section, words: Words, study: Study) -> None:
    table = study.designs
    assert table is not None
    analysis, every, is_curve = words.analysis, _every(words), "at" in table
    has_weekday = analysis.for_designs(with_usual(study.workings.designs)).has_added_weekday
    weekday = " The weekday was added as a term for the designs that do not match on it." * has_weekday
    if not analysis.is_from_options:
        weekday = " A design that mixes weekdays controls for them only through the formula."
    section.say(
        f"The same model with other choices of referent days.{weekday} Where matched sets overlap, the naive estimate "
        "has a selection bias: what the same sets give when every day has the same count (Bateson and Schwartz 2001). "
        "The fixed-count estimate subtracts it, and the calibrated one also holds for large effects. "
        + limits_of_adjustment(analysis)
    )
    places, biased, best = words.places(table["se"]), is_biased(table), quoted(table, is_curve)
    estimator, other = ("calibrated", "adjusted") if is_curve else ("adjusted", "calibrated")

    def where_biased(coefs: pd.Series, otherwise: str = "") -> list[str]:
        return [words.effect(coef, places) if has else otherwise for coef, has in zip(coefs, biased, strict=True)]

    columns = words.naming(table.to_dict("records")) | {"Design": list(table["model"])}
    labels = len(columns)
    columns["Estimate (95% CI)"] = words.intervals(best, places)
    columns |= {"Bias": where_biased(table["bias"], "none"), "Naive": where_biased(table["naive"])}
    columns[ESTIMATOR_NAMES[other].capitalize()] = where_biased(table[other])
    if table["efficiency"].notna().any():
        columns["Efficiency"] = list(map(percentage, table["efficiency"]))
    columns[_days(study)] = [f"{days:,}" for days in table["n_days"]]
    note = (
        f"Where there is a bias, the estimate is the {ESTIMATOR_NAMES[estimator]} one. "
        + "Efficiency is against a Poisson regression with a smooth of time. " * ("Efficiency" in columns)
        + "Each symmetric design gives up only its own spacing at the ends of the series. The command envcc spacings "
        "trims them all by the largest, so its figures differ a little from these."
    )
    caption = words.caption(table.attrs.get("per"))
    section.table("designs", Cells(f"{caption}, by design", columns, labels), note)
    if len(every) <= MOST_CURVES:
        picture = Picture(
            [partial(plot.designs, named_tables(words, table, every), **words.plotted)],
            1.2 + 0.3 * (len(table) + len(every)),
        )
        section.figure("designs", picture, f"{caption}, by design, with 95% intervals.")


def lags_section(section: Section, words: Words, study: Study) -> None:
    every, step = _every(words), words.analysis.step
    if (table := study.lag_response) is not None:
        caption = words.caption().removesuffix(words.summed) + ", at each lag"
        section.say(
            f"The estimate is the sum of these parts: the effect of one {step}'s exposure on the rate so many {step}s "
            "later. A rise that is followed by a fall suggests that events were brought forward."
        )
        lags = table["lag"].unique()
        listed = table[
            table["lag"].isin([*lags[: MOST_LAGS_LISTED // 2], *lags[:: -(-len(lags) // MOST_LAGS_LISTED)], lags[-1]])
        ]
        draw, shown = plot.lag_response, listed
    else:
        table = study.lags
        assert table is not None
        caption = f"{words.caption(table.attrs.get('per')).replace(words.timed_exposure, words.exposure)}, by lag"
        moved = words.exposure if words.analysis.same_day else words.timed_exposure.removesuffix(" on the same day")
        section.say(
            f"The {as_design(study.workings.designs[0])} design with {moved} moved by each lag in turn, on the "
            f"{table['n_days'].max():,} {_days(study).lower()} that have it at every lag. Where a negative lag puts "
            "the whole exposure after the event, it is a negative control: an effect there points to confounding, or "
            "to the exposure's own autocorrelation."
        )
        draw, shown = plot.lags, quoted(table, "at" in table)
    note = "The figure has every lag." * (len(shown) < len(table))
    if "bias" in table and is_biased(table).any():
        note = f"These are the {'calibrated' if 'at' in table else 'fixed-count'} estimates."
    _side_by_side(section, words, "lags", caption, shown, {f"Lag ({step}s)": "lag"}, note)
    panels = _panels(every)
    draws = [partial(draw, named_tables(words, table, keys), **words.plotted) for keys in panels]
    section.figure("lags", Picture(draws, min(3.1, TALLEST_INCHES / len(draws))), f"{caption}, with 95% intervals.")


def sensitivity_section(section: Section, words: Words, study: Study) -> None:
    table = study.sensitivity
    assert table is not None
    findings = words.findings
    assert findings is not None
    every, failed = _every(words), table[table["problem"] != ""].drop_duplicates(["aspect", "variant"])
    section.say(
        "Each row changes one choice and keeps the rest. A row that lies far from the main analysis shows a choice "
        "that the conclusion depends on. Other lags ask another question, and are expected to differ."
    )
    table = table[table["problem"] == ""].assign(aspect=table["aspect"].map(ASPECTS))
    notes = [f"Where sets overlap, the estimate is the {'calibrated' if findings.curve else 'fixed-count'} one."]
    notes += [f"Not fitted: {row.variant}. {row.problem}" for row in failed.itertuples()]
    caption = f"{words.caption()}, under other choices"
    _side_by_side(
        section,
        words,
        "sensitivity",
        caption,
        table,
        {"Choice": "aspect", "Variant": "variant"},
        " ".join(notes),
        study.placebos,
    )
    section.say(_on_placebos(words, study))
    if len(every) <= 2:
        draws = []
        for keys in every:
            main, others = (rows := rows_for(table, keys))["coef"].iloc[0], rows.iloc[1:]
            rows = pd.concat([rows.head(1).assign(variant=ASPECTS["main"], aspect=""), others])
            rows.attrs = attrs_for(words, keys) | {"alpha": 0.05, "given": words.group(keys)}
            draws.append(partial(plot.estimates, rows, label="variant", heading="aspect", main=main, **words.plotted))
        picture = Picture(draws, 1.0 + 0.19 * (len(rows) + len(ASPECTS)))
        section.figure(
            "sensitivity", picture, f"{caption}. Lines are 95% intervals, and the dashed one is the main estimate."
        )


def _on_placebos(words: Words, study: Study) -> str:
    if (table := study.placebos) is None:
        return f"No placebos were fitted. {study.workings.errors['placebos']}"
    rates = [f"{_alarms(row)} placebos{words.where(row)}" for row in table.to_dict("records")]
    raised = f" It did so for {in_words(rates)}." * (len(rates) <= MOST_COLUMNS)
    kept = table["events_kept"].min()
    return (
        "A placebo is the exposure of other years, added to the real model. It can have caused nothing, so a "
        f"sound model finds an effect of it (p < 0.05) about 5% of the time.{raised} Placebos share one series of "
        "counts, so even a sound model can lie well above 5%; many more point to confounding by season, or to standard "
        "errors that are too small."
        + f" Gaps left the placebos as little as {kept:.0%} of the events." * bool(kept < 0.7)
        + " The placebos lack the estimate's seasonal baseline, and may show confounding that it has removed."
        * bool(words.analysis.df_per_year)
    )


def _alarms(row: Mapping[Any, Any]) -> str:
    return f"{row['false_alarms']:.0%} of {row['placebos']:,}"


def _side_by_side(
    section: Section,
    words: Words,
    name: str,
    caption: str,
    table: pd.DataFrame,
    labels: Mapping[str, str],
    note: str,
    placebos: pd.DataFrame | None = None,
) -> None:
    """A column for each answer, in as many tables as they need."""
    every, places = _every(words), words.places(table["se"])
    runs = [list(every)] if len(every) <= MOST_COLUMNS else _panels(every, MOST_COLUMNS)
    for number, run in enumerate(runs, 1):
        columns = {heading: list(map(str, rows_for(table, run[0])[column])) for heading, column in labels.items()}
        if placebos is not None:
            for texts, text in zip(columns.values(), ("Placebos", "share with p < 0.05"), strict=True):
                texts.append(text)
        for keys in run:
            heading = f"{words.target(keys) or words.quantity} (95% CI)"
            columns[heading] = words.intervals(rows_for(table, keys), places)
            columns[heading] += [] if placebos is None else map(_alarms, rows_for(placebos, keys).to_dict("records"))
        part = f" ({number} of {len(runs)})" * (len(runs) > 1)
        section.table(name + f"-{number}" * (len(runs) > 1), Cells(caption + part, columns, len(labels)), note)


def _every(words: Words) -> list[Keys]:
    return [target.keys for target in words.findings.targets] if words.findings else [{}]


def _panels(every: Sequence[Keys], most: int = MOST_CURVES) -> list[list[Keys]]:
    """One for each value of a curve and each modifier, by default with as many groups as there are colours."""
    runs: dict[tuple[Any, Any], list[Keys]] = {}
    for keys in every:
        runs.setdefault((keys.get("at"), keys.get("modifier")), []).append(keys)
    return [run[start : start + most] for run in runs.values() for start in range(0, len(run), most)]


def _days(study: Study) -> str:
    overview, step = study.workings.overview, study.workings.analysis.step
    return f"Site-{step}s" if overview and len(overview.sites) > 1 else f"{step.capitalize()}s"
