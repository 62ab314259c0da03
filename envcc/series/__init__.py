"""A frame and a formula become checked arrays on a calendar: sites, lags and splines."""

from envcc.series.events import count_events

__all__ = ["count_events"]
