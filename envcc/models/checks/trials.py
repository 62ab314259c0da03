"""Each remedy, tried on a fit. A trial holds coefficients and no data, so it serves any contrast and pickles."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace

import numpy as np

from envcc.engine.newton import invert
from envcc.engine.products import Array, sandwich
from envcc.errors import EnvccError, Remedy, collecting_warnings
from envcc.models.adjustment import adjusted, calibration
from envcc.models.checks.more_terms import (
    HARMONICS,
    DateTerm,
    season_columns,
    season_term,
    weekday_columns,
    weekday_term,
    widen,
)
from envcc.models.estimation import Estimate
from envcc.models.inference import EXACT_FIT, Inference
from envcc.models.robust_poisson import RobustInference
from envcc.series.shards import Shards, one_blas_thread

BASELINE_DF = 4
CLEAR_Z = 3.0
CLEAR_PVALUE = 0.001
FEWEST_PAIRS = 30
# Without the rows no remedy can be tried, and these are reason enough for a flag.
NOTABLE_DISPERSION = 1.21
NOTABLE_CORRELATION = 0.1
UNREACHABLE = "The rows stayed on a Dask cluster that is out of reach. Fit the model again."


@dataclass(frozen=True)
class Subject:
    """The fit that is checked.

    Attributes:
        date: The date column, as a formula spells it.
        method: The adjustment, if there is one; `df_per_year` its seasonal baseline.
        smooth: Fits the seasonal baseline of an estimate, with so many df a year.
        refit: Fits the model anew with one more term, where its other columns depend on the fit.
    """

    inference: Inference
    beta: Array
    covariance: Array
    date: str
    n_sites: int
    matches_weekday: bool = False
    method: str | None = None
    df_per_year: float | None = None
    smooth: Callable[[Estimate, float], Shards[Array]] | None = None
    refit: Callable[[DateTerm], Inference] | None = None

    def baseline(self, inference: Inference, df_per_year: float | None) -> Shards[Array] | None:
        if not df_per_year or self.smooth is None:
            return None
        return self.smooth(inference.estimate, df_per_year)

    def finish(self, inference: Inference, baseline: Shards[Array] | None) -> tuple[Array, Array]:
        """Another fit's coefficients and covariance, adjusted as this one was."""
        if self.method is None:
            return inference.beta, inference.covariance()
        return adjusted(inference, self.method, baseline)

    @property
    def excess(self) -> float:
        """What a variance under the fit's `cov_type` lacks, as a factor."""
        return float(np.fmax(self.inference.dispersion, 1)) if self.inference.cov_type == "model" else 1.0


@dataclass
class Trial:
    """One check, before any contrast is chosen.

    Attributes:
        trouble: What is said if it is flagged.
        moves_estimate: The remedy is for the estimate, and not for its standard error.
        beta: The fit's own coefficients under the remedy; None if it was not tried.
        chance: The covariance of the change in `beta` where nothing is wrong; None if that is negligible.
        is_clear: The residuals show the trouble beyond chance, or need not.
        is_flagged: Flagged whatever the contrast.
        instead: Why the remedy was not tried: it is not needed or, if `has_failed`, could not be.
    """

    check: str
    remedy: Remedy
    trouble: str = ""
    moves_estimate: bool = True
    beta: Array | None = None
    covariance: Array | None = None
    chance: Array | None = None
    is_clear: bool = True
    is_flagged: bool = False
    instead: str = ""
    has_failed: bool = False

    def is_met(self, subject: Subject, reason: str) -> None:
        """The remedy would change nothing."""
        self.beta, self.covariance, self.instead = subject.beta, subject.covariance, reason


def run_trials(subject: Subject) -> list[Trial]:
    """In the order of the table. A remedy's own warnings are not this fit's, and are dropped."""
    runner = _Runner(subject)
    with collecting_warnings(), one_blas_thread():
        runner.run()
    return runner.trials


class _Runner:
    def __init__(self, subject: Subject) -> None:
        self.subject, self.inference, self.trials = subject, subject.inference, list[Trial]()
        self.has_rows = subject.inference.estimate.shards.is_reachable()
        self.bread = subject.inference.estimate.inverse

    def run(self) -> None:
        date = self.subject.date
        season = DateTerm(season_term(date), 2 * HARMONICS, season_columns)
        with self.trying("season", term=season.text) as trial:
            trial.trouble = "Season that the model leaves in the comparison confounds the estimate."
            self.add(trial, season, "The model already has three harmonics of the year.")
        weekday = DateTerm(weekday_term(date), 6, weekday_columns)
        with self.trying("weekday", term=weekday.text) as trial:
            trial.trouble = "Days are compared across weekdays, and the weekday confounds the estimate."
            if self.subject.matches_weekday:
                trial.is_met(self.subject, "The design matches on the weekday.")
            else:
                self.add(trial, weekday, "The model or its sets already hold the weekday.")
        with self.trying("baseline", df_per_year=BASELINE_DF) as trial:
            self.baseline(trial)
        with self.trying("large effect", method="calibrated") as trial:
            self.large_effect(trial)
        with self.trying("dispersion", cov_type="quasi") as trial:
            self.dispersion(trial)
        with self.trying("autocorrelation", cov_type="hac") as trial:
            self.autocorrelation(trial)
        with self.trying("shared shocks", cov_type="driscoll-kraay") as trial:
            self.shared_shocks(trial)
        if isinstance(robust := self.inference, RobustInference):
            with self.trying(
                "robust fit", robust=False, cov_type=robust.cov_type if robust.reach else "robust"
            ) as trial:
                self.robust_fit(trial, robust)

    @contextmanager
    def trying(self, check: str, **settings: object) -> Iterator[Trial]:
        """A check that cannot be run says why, and costs neither the others nor the summary."""
        self.trials.append(trial := Trial(check, Remedy(settings)))
        try:
            yield trial
        except (EnvccError, np.linalg.LinAlgError) as error:
            trial.instead, trial.has_failed = str(error), True
        except Exception as error:
            if self.inference.estimate.shards.is_local:
                raise
            trial.instead, trial.has_failed = f"The Dask cluster failed: {error!r}", True

    def need_rows(self) -> None:
        if not self.has_rows:
            raise EnvccError(UNREACHABLE)

    def add(self, trial: Trial, term: DateTerm, if_present: str) -> None:
        self.need_rows()
        subject, widened = self.subject, widen(self.inference.estimate, term)
        if widened.repeats_exposure:
            trial.instead = f"The exposure cannot be told apart from {term.text}."
            return
        if not widened.added:
            trial.is_met(subject, if_present)
            return
        if widened.estimate is None:
            trial.is_flagged = widened.pvalue(np.fmax(self.inference.dispersion, 1)) < CLEAR_PVALUE
            raise EnvccError(f"With {term.text} the fit does not converge, as when some of its days have no events.")
        other = subject.refit(term) if subject.refit else replace(self.inference, estimate=widened.estimate)
        beta, covariance = subject.finish(other, subject.baseline(other, subject.df_per_year))
        names = other.estimate.names
        if missing := set(self.inference.estimate.names) - set(names):
            raise EnvccError(f"With {term.text} the column {min(missing)!r} would be dropped.")
        own = np.array([names.index(name) for name in self.inference.estimate.names])
        new = np.setdiff1d(np.arange(len(names)), own)
        # The change is what the new coefficients carry over to the old ones (Hausman 1978).
        inverse = covariance if subject.method == "calibrated" else other.estimate.inverse
        carried = inverse[np.ix_(own, new)] @ invert(inverse[np.ix_(new, new)][None])[0][0]
        trial.chance = subject.excess * sandwich(carried, covariance[np.ix_(new, new)])
        trial.beta, trial.covariance = beta[own], covariance[np.ix_(own, own)]

    def needs_adjustment(self, trial: Trial) -> bool:
        if not self.inference.has_selection_bias:
            trial.instead = "There is no selection bias to adjust for."
        elif self.subject.method is None:
            trial.instead = "This is a check of the adjustment: see adjust().checks()."
        else:
            self.need_rows()
        return not trial.instead

    def baseline(self, trial: Trial) -> None:
        trial.trouble = (
            "The adjustment takes the level of the counts to be flat, and their season or trend misleads it."
        )
        if self.subject.df_per_year:
            trial.remedy = Remedy({"df_per_year": self.subject.df_per_year})
            trial.is_met(self.subject, "The adjustment has a seasonal baseline.")
        elif self.needs_adjustment(trial):
            baseline = self.subject.baseline(self.inference, BASELINE_DF)
            trial.beta, trial.covariance = self.subject.finish(self.inference, baseline)

    def large_effect(self, trial: Trial) -> None:
        subject, inference = self.subject, self.inference
        trial.trouble = "The effect is too large for the fixed-count adjustment, which takes the bias to be additive."
        if subject.method == "calibrated":
            trial.is_met(subject, "The calibrated adjustment holds for large effects.")
        elif self.needs_adjustment(trial):
            solution = calibration(inference, subject.baseline(inference, subject.df_per_year))[1]
            bread, variance = solution.inverse[0], inference.score_variance
            trial.chance = subject.excess * sandwich(bread - inference.estimate.inverse, variance)
            trial.beta, trial.covariance = solution.beta[0], sandwich(bread, variance)

    def errors(self, trial: Trial) -> None:
        """The fit under the remedy's `cov_type`, which leaves the coefficients and the calibration's Jacobian."""
        subject, other = self.subject, self.inference.under(str(trial.remedy.settings["cov_type"]))
        self.need_rows()
        if subject.method == "calibrated" and (subject.df_per_year or other.has_selection_bias):
            if self.bread is other.estimate.inverse:
                self.bread = calibration(other, subject.baseline(other, subject.df_per_year))[1].inverse[0]
            trial.covariance = sandwich(self.bread, other.score_variance)
        else:
            trial.covariance = other.covariance()
        trial.beta, trial.is_flagged = subject.beta, False

    def dispersion(self, trial: Trial) -> None:
        inference, trial.moves_estimate = self.inference, False
        if inference.cov_type != "model":
            trial.remedy = Remedy({"cov_type": inference.cov_type})
            trial.is_met(self.subject, "These standard errors allow for overdispersion.")
            return
        dispersion = inference.dispersion
        trial.trouble = f"The counts are overdispersed ({dispersion:.2f}), so the standard errors are too small."
        trial.is_clear = (dispersion - 1) * np.sqrt(max(inference.residual_df, 0) / 2) > CLEAR_Z
        trial.is_flagged = trial.is_clear and dispersion > NOTABLE_DISPERSION
        self.errors(trial)

    def autocorrelation(self, trial: Trial) -> None:
        inference, trial.moves_estimate = self.inference, False
        if inference.reach:
            trial.remedy = Remedy({"cov_type": inference.cov_type})
            trial.is_met(self.subject, "These standard errors allow for autocorrelation.")
            return
        products, squares, pairs = inference.residual_moments[3:]
        correlation = products / squares if squares and inference.dispersion > EXACT_FIT else 0.0
        trial.trouble = (
            f"The residuals of consecutive {inference.step}s are correlated ({correlation:.2f}), so the standard "
            "errors are too small."
        )
        trial.is_clear = pairs >= FEWEST_PAIRS and correlation * np.sqrt(pairs) > CLEAR_Z
        trial.is_flagged = trial.is_clear and correlation > NOTABLE_CORRELATION
        self.errors(trial)

    def shared_shocks(self, trial: Trial) -> None:
        trial.moves_estimate = False
        if self.inference.cov_type == "driscoll-kraay":
            trial.is_met(self.subject, "These standard errors allow for shocks that the sites share.")
        elif self.subject.n_sites < 2:
            trial.instead = "There is only one site."
        else:
            self.need_rows()
            correlation, z = self.inference.correlation_between_sites()
            trial.trouble = (
                f"The sites' residuals rise and fall together (correlation {correlation:.2g}), so the sites are not "
                "independent and the standard errors are too small."
            )
            trial.is_clear = z > CLEAR_Z
            self.errors(trial)

    def robust_fit(self, trial: Trial, robust: RobustInference) -> None:
        trial.trouble = robust.doubt(np.sqrt(self.subject.covariance[0, 0]))
        trial.is_flagged, trial.is_clear = bool(trial.trouble), False
        plain = Inference(*(getattr(robust, field.name) for field in fields(Inference)))
        plain = plain.under(str(trial.remedy.settings["cov_type"]))
        trial.beta, trial.covariance = plain.beta, plain.covariance()
