"""A plot as the bytes of a file, drawn without pyplot, a screen or global state."""

import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from envcc.errors import warn

WIDTH_INCHES = 8.0
DOTS_PER_INCH = 200


@dataclass(frozen=True)
class Picture:
    """Panels one above another, each a function that draws on the keyword `ax`. `height` is a panel's, in inches."""

    panels: Sequence[Callable[..., Any]]
    height: float = 4.5

    def render(self, kind: str) -> bytes:
        """As `png`, `svg` or `pdf`."""
        from matplotlib.figure import Figure

        figure, content = (
            Figure(figsize=(WIDTH_INCHES, self.height * len(self.panels)), layout="constrained"),
            io.BytesIO(),
        )
        with warnings.catch_warnings(record=True) as caught:
            for place, draw in enumerate(self.panels, 1):
                ax = figure.add_subplot(len(self.panels), 1, place)
                ax.spines[["top", "right"]].set_visible(False)
                draw(ax=ax)
            figure.savefig(
                content, format=kind, dpi=DOTS_PER_INCH, metadata={"Software": None} if kind == "png" else None
            )
        for message in (str(warning.message) for warning in caught):  # Matplotlib warns once for each character
            warn("The plot's font lacks some characters of a name." if message.startswith("Glyph") else message)
        return content.getvalue()
