"""Refuses several rows on one day, or in one hour, with the advice that fits what they are."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from envcc.errors import DataError, counted, first_few
from envcc.io.date_column import names_a_time
from envcc.io.keep import keep_example
from envcc.io.table import FileTable, Names, words

# In a long file such a column says what was measured, and a mean across it would mix pollutants or units.
_QUANTITY = re.compile(
    r"(air |id )?(parameter|param|parametr[eo]|pollutant|polluant|poluente|contaminante|inquinante|schadstoff|variable"
    r"|species|element|component|komponente|magnitud)( name| code| id)?|units?( of measure(ment)?)?"
)
POLLUTANT = re.compile(r"\b(pm ?(1|10|2 ?5)|[ns]o ?2|nox|o ?3|ozone?|ozono)\b")
_OF_A_PERSON = re.compile(r"\b(sexo?|gender|age|edad|idade|dob|birth|born|patient|person|icd\d*|cause|causa\w*)\b|nasc")
_COUNT = re.compile(r"^(n|all|y|cases|death)$|\b(counts?|deaths|events|admissions|visits|muertes|obitos|total)\b")
CASE_ADVICE = (
    "If each row is one case, fit the list as it is: `envcc fit CASES --cases --join EXPOSURES --exposure NAME`, or "
    "envcc.link_cases(cases, exposures) in Python. For daily counts, use envcc count."
)


def on_the_hour(table: FileTable, like: FileTable | None = None) -> FileTable:
    """An hourly table with each time at the start of its hour, on the clock of `like` if that is given."""
    if table.step == "day":
        return table
    times = table.frame["date"]
    if like is not None:
        if ((zone := like.frame["date"].dt.tz) is None) != (times.dt.tz is None):
            zoned, plain = (table, like) if zone is None else (like, table)
            raise DataError(
                f"The times of {zoned.name} have a zone and those of {plain.name} have none, so their hours cannot be "
                "matched. Name the place's zone with timezone='Europe/Madrid' (--timezone Europe/Madrid)."
            )
        times = times if zone is None else times.dt.tz_convert(zone)
    local = times.dt.tz_localize(None)
    return replace(table, frame=table.frame.assign(date=times - (local - local.dt.floor("h"))))


def check_one_row_a_day(table: FileTable, site: Names = None) -> None:
    """Refuse a date, or in an hourly table an hour, that comes twice at one site."""
    times = table.dated().frame["date"]
    table = on_the_hour(table.dated())
    frame, keys = table.frame, [*table.sites(site), "date"]
    repeated = frame.duplicated(keys, keep=False).to_numpy()
    if not repeated.any():
        return
    first = frame.loc[repeated, keys].iloc[:1]
    rows = np.flatnonzero(frame[keys].merge(first, how="left", indicator=True)["_merge"] == "both")
    sample = table.take(frame["date"].isin(frame.loc[repeated, "date"].unique()[:30]).to_numpy())
    has_minutes = table.step == "hour" and times.iloc[rows].nunique() > 1
    raise DataError(
        f"{table.name} has several rows {'on' if table.step == 'day' else 'in'} "
        f"{counted(frame.loc[repeated, 'date'].nunique(), table.step)}, first on "
        f"{first['date'].iloc[0]:{table.date_format}} ({first_few(map(table.place, rows), len(rows))}). "
        + _advice(sample, keys, has_minutes)
    )


def quantity_column(frame: pd.DataFrame, names: Iterable[str]) -> str | None:
    """The first of `names` that says which pollutant or unit a row has, by its name or by its values."""
    for name in names:
        values = frame[name].dropna().unique()[:50] if frame[name].dtype.kind == "O" else ()
        pollutants = {found[0] for value in values if (found := POLLUTANT.search(words(value)))}
        if _QUANTITY.fullmatch(words(name)) or (len(pollutants) > 1 and not re.search("main|dominant", words(name))):
            return name
    return None


def may_list_cases(table: FileTable) -> bool:
    """Whether the rows look like people: they have a person's traits, or come in numbers that vary from day to day."""
    frame = table.frame.iloc[:100_000]
    if any(_COUNT.search(words(name)) and frame[name].dtype.kind in "if" for name in frame):
        return False
    if any(_OF_A_PERSON.search(words(name)) for name in frame):
        return True
    measured = any(frame[name].dtype.kind == "f" and (frame[name] % 1 > 0).any() for name in frame)
    sizes = frame["date"].value_counts()
    return len(frame.columns) == 1 or (not measured and sizes.value_counts(normalize=True).max() < 0.6)


def _advice(sample: FileTable, keys: list[str], has_minutes: bool) -> str:
    frame = sample.frame
    others = [name for name in frame if name not in keys and not names_a_time(name)]
    days = frame.groupby(keys, dropna=False, observed=True)
    varying = [name for name in others[:50] if (days[name].nunique() > 1).any()]
    hourly = (
        sample.hours is not None
        and (frame[keys].assign(**{" ": sample.hours}).groupby(keys, observed=True)[" "].nunique() > 1).any()
    )
    rows = frame[keys].assign(**{" ": sample.hours}) if hourly else frame[keys]
    apart = [
        name
        for name in sorted(varying, key=lambda name: frame[name].dtype.kind != "O")
        if frame[name].dtype.kind != "f"
        and frame[name].nunique() <= max(days.size().max(), len(frame) / 2 * (frame[name].dtype.kind == "O"))
        and rows.duplicated().any()
        and not rows.assign(**{name: frame[name]}).duplicated().any()
    ]
    if name := quantity_column(frame, varying):
        return f"They are different measures: choose one, as in {keep_example(name, frame[name].dropna().iloc[0])}."
    # The hour that the clocks repeat is all that the sample holds then, and says nothing of a list of cases.
    clocks = sample.step == "hour" and frame["date"].dt.tz is None and not has_minutes
    if clocks and (days.size() <= 2).all() and frame["date"].dt.day_of_week.eq(6).all():
        return (
            "If the clocks went back then, name the place's zone with timezone='Europe/Madrid' (--timezone "
            "Europe/Madrid). Otherwise keep one row for each hour."
        )
    if may_list_cases(sample) and not (apart and days.size().nunique() == 1):
        return f"{CASE_ADVICE} If they are counts of groups, name the groups' columns with site= (--site)."
    example = f"site={apart[0]!r} (--site {apart[0]!r})" if apart else "site= (--site)"
    places = f"If they are places or groups, name their column with {example}."
    if hourly:
        hours = (
            "They are readings by the hour: take each day's mean with daily_mean=True (--daily-mean), or its "
            "maximum with daily='max' (--daily max). If the counts are hourly too, use step='hour' (--step hour)."
        )
        return f"{hours} Each hour comes several times too. {places}" if rows.duplicated().any() else hours
    if not varying:
        return f"They are copies: remove them. {CASE_ADVICE}"
    if sample.step == "hour":
        return f"{places} If they are monitors or parts of an hour, reduce them to one row an hour first."
    return f"{places} If they are hours or monitors, average them with daily_mean=True (--daily-mean)."
