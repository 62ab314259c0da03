"""The command line. Nothing here loads the numerical stack until a command runs."""

import io
import sys
from collections.abc import Sequence

from envcc.cli import terminal
from envcc.cli.app import app
from envcc.errors import EnvccError
from envcc.report.flags import with_flags

__all__ = ["main"]

BAD_INPUT = 2


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, by default the one that started this process, and return its exit code."""
    given = list(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a terminal's encoding may lack µ, or a site's name
            stream.reconfigure(errors="backslashreplace")
    try:
        with terminal.plain_warnings() as warned:
            app(given, prog_name="envcc", obj={"arguments": given, "warnings": warned})
    except SystemExit as stop:
        return int(stop.code or 0)
    except EnvccError as error:
        terminal.tell(f"Error: {with_flags(error)}")
        return BAD_INPUT
    except MemoryError:
        terminal.tell("Error: The analysis does not fit in memory. Use fewer sites, years or model columns.")
        return BAD_INPUT
    return 0
