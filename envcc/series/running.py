"""Runs independent tasks on several workers, with a progress bar where somebody is watching."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed

from envcc._arguments import check_option, whole_number
from envcc.series.shards import MAX_THREADS, available_cores, one_blas_thread

T = TypeVar("T")

QUIET_SECONDS = 1.0
REDRAW_SECONDS = 0.2
REUSED_BYTES = 30_000_000


@dataclass(frozen=True)
class Runner:
    """The caller's choice of workers and of a progress bar."""

    workers: int | None
    progress: bool

    def __post_init__(self) -> None:
        check_option("progress", self.progress, (True, False))
        if self.workers is not None:
            whole_number("workers", self.workers, 1)

    def run(self, function: Callable[..., T], tasks: Sequence[tuple[Any, ...]], description: str) -> list[T]:
        """`function(*task)` for each task, in order.

        NumPy releases the interpreter's lock, so threads serve, and start at once. `joblib.parallel_config` can
        choose processes or Dask instead.
        """
        workers = int(self.workers or min(MAX_THREADS, available_cores()))
        parallel = Parallel(min(workers, len(tasks)), prefer="threads", return_as="generator")
        results = []
        _keep_freed_memory()
        with one_blas_thread(), _progress_bar(description, len(tasks), self.progress) as advance:
            for result in parallel(delayed(function)(*task) for task in tasks):
                results.append(result)
                advance()
        return results


def _keep_freed_memory() -> None:
    """Free one large block, so that the batches' arrays are reused and not mapped afresh at every step.

    glibc returns freed memory to the system once it exceeds twice the largest block freed so far (see mallopt(3)).
    The page faults that follow can cost as much as the fits.
    """
    np.empty(REUSED_BYTES, dtype=np.uint8)


@contextmanager
def _progress_bar(description: str, total: int, wanted: bool) -> Iterator[Callable[[], None]]:
    """A bar that appears once the run has proved long, and leaves nothing behind."""
    in_notebook = _in_notebook()
    if not wanted or not (in_notebook or (sys.stderr is not None and sys.stderr.isatty())):
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True, auto_refresh=False, redirect_stdout=False)
    task, due = bar.add_task(description, total=total), time.monotonic() + QUIET_SECONDS
    screen = _NotebookOutput(bar) if in_notebook else bar

    def advance() -> None:
        nonlocal due
        bar.advance(task)
        if time.monotonic() >= due:
            screen.start()
            screen.refresh()
            due = time.monotonic() + REDRAW_SECONDS

    try:
        yield advance
    finally:
        if in_notebook or bar.live.is_started:
            screen.stop()


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


class _NotebookOutput:
    """Redraws a bar in one output of the cell. Rich's own live display would need ipywidgets."""

    def __init__(self, bar: Any) -> None:
        self._bar = bar
        self._output: Any = None

    def _picture(self) -> Any:
        return self._bar.make_tasks_table(self._bar.tasks)

    def start(self) -> None:
        if self._output is None:
            self._output = sys.modules["IPython"].display.display(self._picture(), display_id=True)

    def refresh(self) -> None:
        self._output.update(self._picture())

    def stop(self) -> None:
        if self._output is not None:
            self._output.update({"text/plain": ""}, raw=True)
