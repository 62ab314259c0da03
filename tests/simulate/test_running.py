import io
import sys
from unittest.mock import Mock

import pytest

from envcc.series import running


class Terminal(io.StringIO):
    def isatty(self):
        return True


def written(monkeypatch, stream, progress=True, quiet_seconds=0):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setattr(running, "QUIET_SECONDS", quiet_seconds)
    monkeypatch.setattr(sys, "stderr", stream)
    assert running.Runner(2, progress).run(pow, [(2, n) for n in range(4)], "Working") == [1, 2, 4, 8]
    return stream.getvalue()


def test_a_terminal_gets_a_bar_on_standard_error(monkeypatch, capsys):
    assert "Working" in written(monkeypatch, Terminal())
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    ("stream", "options"), [(io.StringIO, {}), (Terminal, {"progress": False}), (Terminal, {"quiet_seconds": 1e6})]
)
def test_a_log_a_refusal_and_a_short_run_get_none(monkeypatch, stream, options):
    assert written(monkeypatch, stream(), **options) == ""


def test_a_notebook_gets_a_bar_that_is_cleared(monkeypatch):
    ipython = Mock()  # a real shell would change sys.path and __main__ for the other tests
    monkeypatch.setitem(sys.modules, "IPython", ipython)
    assert written(monkeypatch, io.StringIO()) == ""
    (bar,) = ipython.display.display.call_args.args
    assert "Working" in bar._repr_mimebundle_(None, None)["text/html"]
    ipython.display.display.return_value.update.assert_called_with({"text/plain": ""}, raw=True)
