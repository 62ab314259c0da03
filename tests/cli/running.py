"""Runs the command line inside the test's own process."""

import contextlib
import io
import json
import shlex
from dataclasses import dataclass

import pytest

from envcc.cli import main

MODEL = "--outcome death --exposure pm10"


@dataclass
class Done:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def run(line, *more):
    """`line` as a shell would split it, then `more` as they are."""
    out, err = io.TextIOWrapper(io.BytesIO(), "utf-8", newline=""), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        code = main([*shlex.split(line), *map(str, more)])
    out.flush()
    return Done(code, out.buffer.getvalue().decode(), err.getvalue())


def refusal(line, *more):
    """The one message of a command that must be refused."""
    done = run(line, *more)
    errors = [line for line in done.err.splitlines() if line.startswith("Error: ")]
    assert (done.code, done.out, len(errors)) == (2, "", 1), done
    return errors[0]


def save(frame, name="city.csv"):
    frame.to_csv(name, index=False)
    return frame
