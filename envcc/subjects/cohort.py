"""A cohort followed hour by hour to its first events, as numbers of people in each state."""

from dataclasses import dataclass

import numpy as np

from envcc.engine.products import Array


@dataclass(frozen=True)
class FollowUp:
    """What a cohort showed.

    Attributes:
        pairs: The events after the first hour, by the exposure of the hour before and of their own.
        events: All events, by exposure.
        hours: The hours begun at risk, by exposure.
    """

    pairs: Array
    events: Array
    hours: Array

    def case_crossover(self) -> tuple[float, float]:
        """The Mantel–Haenszel log ratio with the hour before as the one control, and its variance."""
        return _log_ratio(self.pairs[0, 1], self.pairs[1, 0], 1.0)

    def rate_ratio(self) -> tuple[float, float]:
        """The crude log ratio of exposed to unexposed rates, and its variance."""
        return _log_ratio(self.events[1], self.events[0], self.hours[1] / max(self.hours[0], 1e-300))


@dataclass(frozen=True)
class Cohort:
    """People in an unobserved state, 0 or 1, that sets their exposure and risk.

    Attributes:
        first: The probability of state 1 before the first hour.
        next_state: The probability of state 1, by the state in the hour before.
        exposure: The probability of exposure, by state.
        risk: The probability of the event, by the state before, the state now and the exposure now.
    """

    first: float
    next_state: Array
    exposure: Array
    risk: Array

    def follow(self, subjects: int, hours: int, rng: np.random.Generator | None) -> FollowUp:
        """People in one state are alike, so drawing their numbers is exact. Without `rng`, the expected numbers."""

        def split(people: Array, probability: Array | float) -> Array:
            chosen = people * probability if rng is None else rng.binomial(people, probability)
            return np.stack([people - chosen, chosen], axis=-1)

        alive = split(split(np.array(subjects), self.first), 0.0)
        pairs, events, at_risk = np.zeros((2, 2)), np.zeros(2), np.zeros(2)
        for hour in range(hours):
            # The axes are the state and the exposure in the hour before, then in this hour.
            people = split(split(alive, self.next_state[:, None]), self.exposure)
            survivors, cases = np.moveaxis(split(people, self.risk[:, None]), -1, 0)
            pairs += cases.sum(axis=(0, 2)) * (hour > 0)
            events += cases.sum(axis=(0, 1, 2))
            at_risk += people.sum(axis=(0, 1, 2))
            alive = survivors.sum(axis=(0, 1))
        return FollowUp(pairs, events, at_risk)


def _log_ratio(above: float, below: float, by_chance: float) -> tuple[float, float]:
    return (np.log(above / below / by_chance), 1 / above + 1 / below) if above and below else (np.nan, np.nan)
