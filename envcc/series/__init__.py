"""A frame becomes checked rows on a calendar, in shards of whole sites."""

from envcc.series.events import count_events
from envcc.series.linked import LinkedCases, link_cases

__all__ = ["LinkedCases", "count_events", "link_cases"]
