"""A frame becomes checked rows on a calendar, in shards of whole sites."""

from envcc.series.events import count_events

__all__ = ["count_events"]
