"""What the columns are called in sentences and on axes."""

from collections.abc import Mapping
from dataclasses import dataclass, field

UNSPACED_UNITS = ("%", "‰", "°")


@dataclass(frozen=True, eq=False)
class Names:
    """Labels and units by column. They are plain text, which a page or a plot must escape.

    Examples:
        >>> names = Names({"pm10": "PM10"}, {"pm10": "µg/m³"})
        >>> names.label("pm10"), names.axis("pm10"), names.amount(10, "pm10"), names.axis("ozone")
        ('PM10', 'PM10 (µg/m³)', '10 µg/m³', 'ozone')
    """

    labels: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)

    def label(self, column: str) -> str:
        """The column's own name unless it has a label."""
        return self.labels.get(column, column)

    def unit(self, column: str | None) -> str:
        """Empty unless it has one."""
        return "" if column is None else self.units.get(column, "")

    def axis(self, column: str) -> str:
        return f"{self.label(column)} ({unit})" if (unit := self.unit(column)) else self.label(column)

    def amount(self, value: float | str, column: str | None) -> str:
        """A value with its unit, if it has one. Give the number as text to choose its digits."""
        number, unit = value if isinstance(value, str) else f"{value:g}", self.unit(column)
        return f"{number}{unit}" if not unit or unit in UNSPACED_UNITS else f"{number} {unit}"
