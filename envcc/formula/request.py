"""A formula with the roles of the columns, apart from the data."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from envcc._arguments import check_option
from envcc.errors import DataError
from envcc.formula.evaluator import Evaluator
from envcc.formula.parsing import Formula
from envcc.series.calendar import STEPS_A_DAY, Step
from envcc.series.doubts import Roles
from envcc.series.frames import column_names
from envcc.series.linked import Linkage, LinkedCases, as_series, check_own_measurements, linkage_of, subgroups_of
from envcc.series.listed import OUTCOME
from envcc.series.shards import LocalShards
from envcc.series.table import Table

_LAGGING = re.compile(r"\b(lag|lag_mean|crossbasis)\(")
_CATEGORIES = re.compile(r"C\(\s*\w+\s*[,)]")


@dataclass(frozen=True)
class Request:
    """What the user asked for, apart from the data.

    Attributes:
        also_needed: More factors that a row must have to be usable, so that several models share their days.
        cases: If the data are linked cases, what the model reads of them.
    """

    evaluator: Evaluator
    date: Hashable = "date"
    site: tuple[Hashable, ...] = ()
    offset: Hashable = None
    also_needed: tuple[str, ...] = ()
    step: Step = "day"
    cases: Linkage | None = None

    @classmethod
    def parse(
        cls,
        formula: str,
        data: Any,
        date: Hashable = "date",
        site: Any = None,
        offset: Any = None,
        context: Mapping[str, Any] | None = None,
        step: Step = "day",
    ) -> "Request":
        check_option("step", step, STEPS_A_DAY)
        available = column_names(data)
        evaluator = Evaluator.capture(Formula.parse(formula, available), available, context)
        date, site, step = as_series(data, date, site, step)
        request = cls(evaluator, date, site, offset, step=step)
        return request.linked_to(data) if isinstance(data, LinkedCases) else request

    def linked_to(self, linked: LinkedCases, also_read: Sequence[Hashable] = ()) -> "Request":
        """With the cases' own columns that it reads, each combination of which is a series of counts."""
        formula = self.formula
        cases = linkage_of(linked, (*self.site, *formula.columns, *also_read, self.offset))
        if own := [name for name in formula.placeholders(formula.response).values() if name in cases.own]:
            raise DataError(
                f"The outcome of linked cases is {OUTCOME!r}, not {own[0]!r}. To study some of the cases, link only "
                "those, or make their column a modifier."
            )
        request = replace(self, cases=cases)
        check_own_measurements(linked, [name for name in self._measured if name in cases.own and name not in self.site])
        if all(map(request.reads_only_cases, formula.terms[0])):
            name = formula.name(*formula.terms[0])
            raise DataError(
                f"The first term is the exposure, and {name} belongs to the case, so it is the same on all of the "
                f"case's days. Put the exposure first, and let {name} modify it, as in x + x:{name}."
            )
        return request if cases.is_crossed else request.with_bases_of_cases(linked)

    def with_bases_of_cases(self, linked: LinkedCases) -> "Request":
        """With the bases of the cases' own columns, learned as if each subgroup had every row of the exposures."""
        assert self.cases is not None
        groups = subgroups_of(linked, self.cases.own)
        factors = tuple(factor for factor in self.formula.factors if self.reads_only_cases(factor))
        table = LocalShards([Table.plain(groups.values)])
        return replace(self, evaluator=self.evaluator.learn(factors, table, copies=groups.exposure_rows))

    def check_smooth_of_time(self, df_per_year: float) -> None:
        if self.cases is not None and df_per_year:
            self.cases.check_smooth_of_time()

    def reads_cases(self, factor: str) -> bool:
        return self.cases is not None and not set(self.formula.placeholders(factor).values()).isdisjoint(self.cases.own)

    def reads_only_cases(self, factor: str) -> bool:
        read = set(self.formula.placeholders(factor).values())
        return self.cases is not None and bool(read) and read <= set(self.cases.own) and not _LAGGING.search(factor)

    @property
    def series(self) -> tuple[Hashable, ...]:
        """The columns that tell one series of counts from another."""
        return self.site if self.cases is None else tuple(dict.fromkeys((*self.site, *self.cases.series)))

    @property
    def formula(self) -> Formula:
        return self.evaluator.formula

    @property
    def roles(self) -> Roles:
        """What the checks of the data need to know. A column that only gives categories or sites is no measurement."""
        measured = tuple(name for name in self._measured if name not in self.series)
        return Roles(self.formula.name(self.formula.response), self.offset, measured, self.date, self.site)

    @property
    def _measured(self) -> list[Hashable]:
        formula = self.formula
        measuring = [factor for factor in (formula.response, *formula.factors) if not _CATEGORIES.match(factor)]
        read = [*(name for factor in measuring for name in formula.placeholders(factor).values()), self.offset]
        return [name for name in dict.fromkeys(read) if name not in (None, self.date)]

    @property
    def reads_parts_of_date(self) -> bool:
        """Whether a term has the likes of `date.dt.month`."""
        return any(
            name == self.date and f"{placeholder}.dt." in factor
            for factor in (self.formula.response, *self.formula.factors)
            for placeholder, name in self.formula.placeholders(factor).items()
        )
