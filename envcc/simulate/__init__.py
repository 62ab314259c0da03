"""The simulations of Bateson and Schwartz (2001): their series, and their studies by spacing and by length."""

from envcc.simulate.generators import series
from envcc.simulate.studies import length_study, spacing_study

__all__ = ["length_study", "series", "spacing_study"]
