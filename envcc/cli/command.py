"""What every command needs beyond Typer: shared groups of options, help in sections, and no option ignored."""

import dataclasses
import functools
import inspect
from collections import Counter
from collections.abc import Callable
from typing import Any

from typer.core import TyperCommand

from envcc.cli.options import ARGUMENT, OUTPUT, SECTIONS
from envcc.errors import DataError, MissingColumnError


class Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Of an option given twice Typer would keep the last, and say nothing."""
        rest = super().parse_args(ctx, list(args))
        for option, times in Counter(self.make_parser(ctx).parse_args(list(args))[2]).items():
            if times > 1 and not option.multiple:
                names = "/".join([*option.opts, *option.secondary_opts])
                raise DataError(f"{names} is given {times} times, and envcc {self.name} takes it once.")
        return rest

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *(str(each.metavar) for each in self.params if each.param_type_name == "argument")]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {name: [] for name in SECTIONS}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                is_argument = parameter.param_type_name == "argument"
                section = ARGUMENT if is_argument else getattr(parameter, "rich_help_panel", None) or OUTPUT
                sections[section].append((str(parameter.metavar), record[1]) if is_argument else record)
        for section, records in sections.items():
            if records:
                with formatter.section(section):
                    formatter.write_dl(records, col_max=22)


def with_groups(function: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass among the parameters, and hand `function` the dataclasses."""
    parameters, groups = list[inspect.Parameter](), dict[str, Any]()
    for name, parameter in inspect.signature(function).parameters.items():
        if dataclasses.is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            parameters += inspect.signature(groups[name]).parameters.values()
        else:
            parameters.append(parameter)

    @functools.wraps(function)
    def spread(**values: Any) -> None:
        filled = {
            name: group(**{field.name: values.pop(field.name) for field in dataclasses.fields(group)})
            for name, group in groups.items()
        }
        try:
            function(**filled, **values)
        except MissingColumnError as error:
            if "files" in filled:
                error.args = (" ".join([str(error), *filled["files"].advice]),)
            raise

    spread.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in parameters])  # type: ignore[attr-defined]
    spread.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return spread
