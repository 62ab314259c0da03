"""What a study left out, from the reading of its files to the fit."""

from envcc.errors import collecting_warnings
from envcc.formula.prepare import Request
from envcc.models.few_events import prepare_matched
from envcc.models.left_out import Account, left_out_fact
from envcc.models.matching import match
from envcc.models.series_fit import SeriesFit, account_of, facts_of
from envcc.referents import Design
from envcc.referents.design import as_design
from envcc.study.analysis import Analysis


def left_out(analysis: Analysis, fit: SeriesFit) -> Account:
    """Its `record` is `left_out` in JSON. For a reader it has `total`, `lines` and `table`."""
    return account_of(fit).after(analysis.lost)


def left_out_before_fitting(analysis: Analysis, design: Design) -> Account:
    """The same where there is no one fit, as in a two-stage study. It does not know of sites whose fits fail."""
    where = {name: value for name, value in analysis.keywords.items() if name != "cov_type"}
    with collecting_warnings():  # the fits give them
        request, rule = Request.parse(analysis.formula, analysis.data, **where), as_design(design)
        prepared, matching = prepare_matched(request, analysis.data, rule)
        matching = matching or match(prepared.rows, rule, prepared.outcome)
    return Account.of(prepared, matching.tally).after(analysis.lost)


def study_facts(analysis: Analysis, fit: SeriesFit) -> list[tuple[str, str]]:
    """The labelled lines of the fit's summary, with what the files lost among what was left out."""
    return list((dict(facts_of(fit)) | dict([left_out_fact(left_out(analysis, fit))])).items())
