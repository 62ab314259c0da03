"""The report's part on the residuals."""

from functools import partial
from typing import Any

import pandas as pd

from envcc import plot
from envcc.report.blocks import Section
from envcc.report.estimate_picture import MOST_CURVES
from envcc.report.overview import draw_by_date
from envcc.report.pictures import Picture
from envcc.report.words import Words


def residuals_section(section: Section, words: Words) -> None:
    findings = words.findings
    assert findings is not None
    fit = findings.fit
    section.say(
        "A sound model leaves a level band. Spikes are outbreaks, heat waves or faulty records; waves are a cycle "
        "that the model misses."
        + f" The dispersion is {fit.dispersion:.2f}, where Poisson counts have 1."
        * pd.notna(fit.dispersion)
    )
    together = ", of all series together" * bool(findings.series)
    section.figure("residuals", Picture([partial(plot.residuals, fit)], 2.8), f"Deviance residuals by date{together}.")
    # A modifier that changes from day to day, such as the season, can be read off the dates above.
    groups = [group for group in findings.groups if group.modifier in findings.series and group.is_level]
    if 0 < len(groups) <= MOST_CURVES:
        residuals, panels = fit.resid_pearson, []  # of sparse counts, deviance residuals average below zero
        for group in groups:
            own = residuals[residuals.index.get_level_values(group.modifier) == group.level]
            daily = own.groupby(pd.DatetimeIndex(own.index.get_level_values(-1)).normalize()).mean()
            panels.append(partial(_draw, daily, words.heading(words.group(group.keys))))
        section.figure("group-residuals", Picture(panels, 1.3), "Each group's mean Pearson residual, by date.")


def _draw(daily: pd.Series, title: str, ax: Any) -> None:
    draw_by_date(daily, title, ax, linestyle="none")
    ax.axhline(0, color="black", linewidth=0.5)
