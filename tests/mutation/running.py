"""Runs pytest in forks of a process that has the libraries loaded, but nothing of envcc."""

import gc
import importlib
import os
import resource
import signal
import sys
import tempfile
from contextlib import contextmanager, suppress
from importlib.util import cache_from_source
from pathlib import Path

import psutil
import pytest

LIBRARIES = (
    "dask.dataframe distributed dlnmpy formulaic hypothesis.strategies joblib matplotlib.pyplot mixmetapy polars pygam "
    "scipy.signal statsmodels.api"
)
MEMORY = 6 * 2**30
DEADLOCK_SECONDS = 900


def load_libraries():
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MPLBACKEND="agg", PYTHONPATH=os.getcwd())
    os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    sys.path.insert(0, os.getcwd())
    for name in LIBRARIES.split():
        importlib.import_module(name)
    gc.freeze()


def in_fork(arguments, make_plugin, quiet=True):
    """pytest's exit code, or minus the signal that ended it."""
    sys.stdout.flush()
    if child := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    code = 1
    try:
        if quiet:
            for stream in (1, 2):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, MEMORY))
        code = pytest.main(["-q", "--assert=plain", "-p", "no:cacheprovider", *arguments], [make_plugin()])
        sys.stdout.flush()
    finally:
        for worker in psutil.Process().children(recursive=True):  # those of joblib would outlive the fork
            with suppress(psutil.NoSuchProcess):
                worker.kill()
        os._exit(code)


class InOrder:
    """Runs just these tests, each with ten times the CPU time that it needs, and notes the one that is running."""

    def __init__(self, seconds, note):
        self.seconds, self.note = seconds, note

    def pytest_collection_modifyitems(self, items):
        by_name = {item.nodeid: item for item in items}
        items[:] = [by_name[test] for test in self.seconds if test in by_name]
        signal.setitimer(signal.ITIMER_PROF, 0)

    def pytest_runtest_logstart(self, nodeid):
        self.note.write_text(nodeid)
        signal.setitimer(signal.ITIMER_PROF, 5 + 10 * self.seconds[nodeid])
        signal.alarm(DEADLOCK_SECONDS)

    def pytest_sessionstart(self):
        signal.setitimer(signal.ITIMER_PROF, 60)


def first_failure(seconds):
    """The first of these tests to fail or to run out of time, if any. `seconds` gives each one's usual CPU time."""
    files = dict.fromkeys(test.split("::")[0] for test in seconds)
    with tempfile.TemporaryDirectory() as folder:
        note = Path(folder, "running")
        note.write_text("import")
        code = in_fork(["-x", "--tb=no", f"--basetemp={folder}/tests", *files], lambda: InOrder(seconds, note))
        return None if code in (pytest.ExitCode.OK, pytest.ExitCode.NO_TESTS_COLLECTED) else note.read_text()


@contextmanager
def replaced(path, source):
    """The file holds `source` for a while."""
    try:
        path.rename(path.with_suffix(".original"))
        Path(cache_from_source(path)).unlink(missing_ok=True)
        path.write_text(source, encoding="utf-8")
        yield
    finally:
        restore()


def restore():
    """Put the originals back, also after a run that was killed. Bytecode goes by whole seconds, so it may be stale."""
    for original in Path("envcc").rglob("*.original"):
        path = original.replace(original.with_suffix(".py"))
        Path(cache_from_source(path)).unlink(missing_ok=True)
