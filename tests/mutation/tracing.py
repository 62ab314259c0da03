"""A pytest plugin that records, for each test that passes, its CPU time and the lines that it runs."""

import json
import time
from collections import defaultdict
from pathlib import Path

import coverage
import pytest


class Tracer:
    """A fixture that several tests share is traced apart, and its lines and its time count for each of them."""

    def __init__(self, packages, output):
        self.output, self.stack, self.seconds = output, [""], defaultdict(float)
        self.fixtures, self.failed, self.since = {}, set(), time.process_time()
        self.coverage = coverage.Coverage(data_file=None, include=[f"envcc/{name}/*" for name in packages])
        self.coverage.start()

    def _within(self, context):
        self._switch([*self.stack, context])
        try:
            return (yield)
        finally:
            self._switch(self.stack[:-1])

    def _switch(self, stack):
        now = time.process_time()
        self.seconds[self.stack[-1]] += now - self.since
        self.stack, self.since = stack, now
        self.coverage.switch_context(stack[-1])

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self, item):
        used = item._fixtureinfo.name2fixturedefs.values()
        self.fixtures[item.nodeid] = [_name(definitions[-1]) for definitions in used]
        return (yield from self._within(item.nodeid))

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(self, fixturedef):
        return (yield from self._within(self.stack[-1] if fixturedef.scope == "function" else _name(fixturedef)))

    def pytest_runtest_logreport(self, report):
        if not report.passed:
            self.failed.add(report.nodeid)

    def pytest_sessionfinish(self):
        self.coverage.stop()
        data, lines = self.coverage.get_data(), defaultdict(lambda: defaultdict(list))
        for path in data.measured_files():
            relative = Path(path).relative_to(Path.cwd()).as_posix()
            for line, contexts in data.contexts_by_lineno(path).items():
                for context in contexts:
                    lines[context][relative].append(line)
        tests = {}
        for test, fixtures in self.fixtures.items():
            if test not in self.failed:
                contexts, run = [test, *fixtures], defaultdict(set)
                for context in contexts:
                    for path, numbers in lines[context].items():
                        run[path].update(numbers)
                seconds = sum(self.seconds[context] for context in contexts)
                tests[test] = {"seconds": seconds, "lines": {path: sorted(numbers) for path, numbers in run.items()}}
        self.output.write_text(json.dumps(tests))


def _name(fixture):
    return f"fixture {fixture.baseid} {fixture.argname}"
