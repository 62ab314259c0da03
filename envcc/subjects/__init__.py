"""Case-crossover analysis of exposures that differ from person to person."""

from envcc.subjects.causal_bias import sensitivity, simulate_common_cause, simulate_heterogeneity
from envcc.subjects.cyclic import simulate_cyclic_treatment
from envcc.subjects.episodes import dated_episodes, exposed_time
from envcc.subjects.interviews import usual_frequency
from envcc.subjects.odds_ratio import check_dependence, mantel_haenszel
from envcc.subjects.person_time import PersonTimeFit, SecondTrigger
from envcc.subjects.rearrangements import vines_farrington
from envcc.subjects.regression import SubjectFit
from envcc.subjects.scan import scan_effect_periods
from envcc.subjects.weighted import case_time_control, weighted_logit

__all__ = [
    "PersonTimeFit",
    "SecondTrigger",
    "SubjectFit",
    "case_time_control",
    "check_dependence",
    "dated_episodes",
    "exposed_time",
    "mantel_haenszel",
    "scan_effect_periods",
    "sensitivity",
    "simulate_common_cause",
    "simulate_cyclic_treatment",
    "simulate_heterogeneity",
    "usual_frequency",
    "vines_farrington",
    "weighted_logit",
]
