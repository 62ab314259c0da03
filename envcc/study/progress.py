"""Shows on a terminal which part of a study is being worked on."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Begin = Callable[[str], None]


@contextmanager
def steps_shown(wanted: bool) -> Iterator[Begin]:
    """Gives the function to call as each step begins. The line leaves nothing behind."""
    if not wanted or sys.stderr is None or not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn("line"), TextColumn("{task.description}"), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as line:
        task = line.add_task("", total=None)
        yield lambda step: line.update(task, description=step, refresh=True)
