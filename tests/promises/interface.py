"""What a release promises, as files. `make promise` writes them to `released/VERSION`, where they stay unchanged.

- `python.pyi`: the public names, members, arguments and defaults, for griffe to compare.
- `promises.txt`: a line for each flag of a command, and for each column of the tables that Python returns.
- `output/`: what the commands of `COMMANDS` write with `--json` and `-o`.
"""

import contextlib
import functools
import inspect
import io
import pkgutil
import re
import shlex
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import typer

import envcc
import envcc.models
from envcc.cli import main
from envcc.cli.app import app

RELEASED = Path(__file__).parent / "released"
# Members of designs and curves that serve envcc's other packages, and that the reference leaves out.
INTERNAL = {"alternatives", "columns_read", "make_sets", "spans_series", "describes", "of"}
BUILT_BY_USERS = {*envcc.__all__, "SecondTrigger"}

MODEL = "city.csv --outcome death --exposure pm10"
# Under the release that brought them. Add a line for a new command or a new kind of result, and change none.
COMMANDS = {
    "0.1.0": {
        "fit": f"fit {MODEL} --adjust 'ns(temp, 3)' --lags 0-1 --per 10 --design symmetric:7",
        "fit-curve": "fit city.csv --formula 'death ~ ns(temp, 3)' --at 5,20 --center 15",
        "fit-groups": "fit city.csv --formula 'death ~ pm10 + pm10:C(half)'",
        "fit-levels": "fit city.csv --formula 'death ~ C(level)'",
        "spacings": "spacings city.csv --formula 'death ~ pm10' --spacings 7,14",
        "periodogram": "periodogram month.csv --exposure temp --outcome death --design symmetric:7",
        "audit": f"audit {MODEL} --design symmetric:7 --replicates 20 --seed 1 --workers 1",
        "example": "example cook-county",
        "report": f"report {MODEL}",
        "count": "count cases.csv --join month.csv --by sex",
    },
    "0.2.0": {
        "fit-minimum": "fit city.csv --formula 'death ~ ns(temp, 3)' --center min",
        "sites": "sites years.csv --outcome death --exposure pm10 --site year",
        "placebo": "placebo years.csv --outcome death --exposure pm10 --replicates 20 --seed 1 --workers 1",
    },
}


def public_objects():
    """By dotted name: what the reference lists, and what the listed modules export."""
    pages = (Path(envcc.__file__).parent.parent / "docs").rglob("*.md")
    listed = [name for page in pages for name in re.findall(r"^::: (\S+)", page.read_text(encoding="utf-8"), re.M)]
    found, names = {}, [*(f"envcc.{each}" for each in envcc.__all__), "envcc.models", *listed]
    while names:
        name = names.pop()
        if inspect.ismodule(thing := pkgutil.resolve_name(":".join(name.rsplit(".", 1)))):
            names += [f"{name}.{each}" for each in thing.__all__]
        else:
            found[name] = thing
    return dict(sorted(found.items()))


def python_stub():
    """Written from the running package, so a name counts only if it can be imported. `__` stands for a dot."""
    summary = envcc.case_crossover("death ~ pm10", city()).summary()
    objects = public_objects() | {"envcc.models.Fit.summary.result": type(summary)}
    return "".join(f"{line}\n" for name, thing in objects.items() for line in stub(name.replace(".", "__"), thing))


def stub(name, thing):
    if inspect.isfunction(thing):
        bare = [
            each.replace(annotation=each.empty, default=Default.of(each.default))
            for each in inspect.signature(thing).parameters.values()
        ]
        return [f"def {name}{inspect.Signature(bare)}: ..."]
    if not inspect.isclass(thing):
        return [f"{name}: ..."]
    members = dict.fromkeys(getattr(thing, "__dataclass_fields__", ()))
    members |= {each: inspect.getattr_static(thing, each) for each in dir(thing) if not hasattr(Exception, each)}
    members = {each: member for each, member in members.items() if not each.startswith("_") and each not in INTERNAL}
    if thing.__name__ in BUILT_BY_USERS and hasattr(thing, "__dataclass_fields__"):
        members["__init__"] = thing.__init__
    # griffe sees only that a class has fewer bases, not which one has gone.
    bases = [base for base in thing.__mro__[1:-1] if base.__module__ == "builtins" or is_public_class(base)]
    members |= {f"is_a_{base.__name__}": None for base in bases}
    lines = [line for each in sorted(members) for line in stub(each, members[each])]
    return [f"class {name}:", *(f"    {line}" for line in lines or ["..."])]


def is_public_class(kind):
    return kind.__name__ in {*envcc.__all__, *envcc.models.__all__}


class Default(str):
    """A default, written so that equal values read alike."""

    __repr__ = str.__str__

    @classmethod
    def of(cls, value):
        if value is inspect.Parameter.empty:
            return value
        if isinstance(value, envcc.Design):
            return cls(f"design({str(value)!r})")
        if isinstance(value, range | list | tuple):
            return cls([cls.of(each) for each in value])
        return cls(repr(int(value) if isinstance(value, float) and value.is_integer() else value))


def flags(program=None):
    """A line for each thing that a script can rely on. That a command needs no other option is one of them."""
    program = program or typer.main.get_command(app)
    for name, command in {"": program, **program.commands}.items():
        called = f"envcc {name}".strip()
        options = [each for each in command.params if each.param_type_name == "option"]
        yield f"{called} requires the options {sorted(each.opts[-1] for each in options if each.required)}"
        for option in options:
            for flag in [*option.opts, *option.secondary_opts]:
                yield f"{called} {flag}{'' if option.is_flag else ' VALUE'}"
                if option.multiple:
                    yield f"{called} {flag} repeats"


def city():
    data = envcc.datasets.synthetic().head(365)
    return data.assign(half=np.where(data.index < 182, "first", "second"), level=np.where(data["pm10"] > 30, "b", "a"))


def table_columns():
    """A line for each column and each key of `attrs` in the tables of the first release."""
    data, formula, runs = city(), "death ~ pm10", {"replicates": 4, "seed": 1, "workers": 1}
    fit = functools.partial(envcc.case_crossover, data=data)
    sites = envcc.by_site(formula, data, site="half")
    tables = {
        "audit": envcc.audit(formula, data, [envcc.TimeStratified()], **runs),
        "bias_by_length": envcc.bias_by_length(formula, data, envcc.SymmetricBidirectional(7), [100]),
        "by_site": sites,
        "compare_designs": envcc.compare_designs(formula, data, [envcc.TimeStratified()]),
        "compare_lags": envcc.compare_lags(formula, data, lags=[0]),
        "compare_spacings": envcc.compare_spacings(formula, data, [7]),
        "count_events": envcc.count_events(data[["date"]], data),
        "curve": fit("death ~ ns(temp, 3)").curve([5], center=15),
        "effect": pd.DataFrame([fit(formula).effect().to_dict()]),
        "group_effects": fit("death ~ pm10 + pm10:C(half)").group_effects(),
        "lag_response": fit("death ~ crossbasis(temp, lag=2)").lag_response(5, center=15),
        "matched_sets": fit(formula).matched_sets(),
        "periodogram": envcc.periodogram(data, "pm10"),
        "pool": pd.DataFrame([envcc.pool(sites).to_dict()]),
        "simulate.length_study": envcc.simulate.length_study(lengths=[100], **runs),
        "simulate.series": envcc.simulate.series(seed=1),
        "simulate.spacing_study": envcc.simulate.spacing_study(spacings=[7], **runs),
    }
    for name, table in tables.items():
        yield from (f"{name} has the column {column}" for column in table.columns)
        yield from (f"{name} has attrs[{key!r}]" for key in table.attrs if not key.startswith("_"))


def promises():
    with warnings.catch_warnings(action="ignore", category=envcc.EnvccWarning):
        return sorted({*flags(), *table_columns()})


def commands(release):
    """The command lines that a release has, by name."""

    def number(version):
        return tuple(map(int, version.split(".")))

    return {
        name: line
        for since, lines in COMMANDS.items()
        if number(since) <= number(release)
        for name, line in lines.items()
    }


def write_inputs():
    data, years = city(), envcc.datasets.synthetic()
    month = data.head(35)[["date", "death", "temp"]]
    cases = month.loc[month.index.repeat(month["death"]), ["date"]]
    cases["sex"] = np.resize(["f", "m", "m"], len(cases))
    files = {"city": data, "month": month, "cases": cases, "years": years.assign(year=years["date"].dt.year)}
    for name, frame in files.items():
        frame.to_csv(f"{name}.csv", index=False)


def write_output(name, line, folder):
    """Run a command among the inputs, and leave NAME.json and NAME.csv in `folder`. A report has only the first."""
    saving = [] if line.startswith("report") else ["-o", f"{folder / name}.csv", "-o", f"{folder / name}.json"]
    printed, told = io.StringIO(), io.StringIO()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        write_inputs()
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(told):
            code = main([*shlex.split(line), "--json", *saving])
    assert code == 0, told.getvalue()
    if not saving:
        (folder / f"{name}.json").write_text(printed.getvalue(), encoding="utf-8")


if __name__ == "__main__":
    folder = RELEASED.absolute() / envcc.__version__
    if folder.exists():
        raise SystemExit(f"{folder} exists. What a release promised does not change: raise the version first.")
    (folder / "output").mkdir(parents=True)
    (folder / "python.pyi").write_text(python_stub(), encoding="utf-8")
    (folder / "promises.txt").write_text("\n".join(promises()) + "\n", encoding="utf-8")
    for name, line in commands(envcc.__version__).items():
        write_output(name, line, folder / "output")
    print(f"Saved {folder}")
