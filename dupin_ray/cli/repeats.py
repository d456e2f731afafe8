"""What happens to an option that is given more than once. Left to itself, click would silently keep the last."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import click

# For an option that says which data are meant, by the word for its value in --help: how to give several.
_HOW_TO_GIVE_SEVERAL = {
    "COL": "Give it once. To use several columns, make one of them, as in --column \"both=a || ':' || b\".",
    "FILE": "Give it once. To use several files, name their folder, or a glob in quotes.",
    "T": "Give it once.",
}


class Option(click.Option):
    """An option whose repeats are combined if they are conditions or lenses, and refused if they name other data.

    Of a setting such as --workers the last value holds, so that a script can override its own, and a warning says so.
    """

    def add_to_parser(self, parser: Any, ctx: click.Context) -> None:
        if self._takes_one_value:
            parser.add_option(obj=self, opts=self.opts, dest=self.name, action="append", nargs=self.nargs)
        else:
            super().add_to_parser(parser, ctx)

    def consume_value(self, ctx: click.Context, opts: Mapping[str, Any]) -> Any:
        given = opts.get(str(self.name))
        if self._takes_one_value and isinstance(given, list):
            opts = {**opts, str(self.name): self._one_of(given, ctx)}
        return super().consume_value(ctx, opts)

    @property
    def _takes_one_value(self) -> bool:
        return not (self.multiple or self.is_flag or self.count)

    def _one_of(self, given: Sequence[str], ctx: click.Context) -> str:
        """The one value that stands for all those that were given."""
        distinct = list(dict.fromkeys(given))
        if len(distinct) == 1:
            return distinct[0]
        if self.name == "where":
            # A comment runs to the end of its line, and must not take the parenthesis with it.
            return " and ".join(f"({sql}\n)" if "--" in sql else f"({sql})" for sql in distinct)
        if self.name == "lenses":
            return ",".join(distinct)
        repeated = f"{self.opts[0]} is given {len(given)} times."
        if self.name == "config":
            raise click.UsageError(f"{repeated} Put all the options in one file.", ctx)
        if self.metavar in _HOW_TO_GIVE_SEVERAL:
            raise click.UsageError(f"{repeated} {_HOW_TO_GIVE_SEVERAL[self.metavar]}", ctx)
        click.echo(f"Warning: {repeated} Only the last counts.", err=True)
        return given[-1]


def named_sql(ctx: click.Context, option: click.Parameter, given: Sequence[str]) -> dict[str, str] | None:
    """Turn the values of --column, each NAME=SQL, into the `columns` of `detect`."""
    columns: dict[str, str] = {}
    for text in given:
        name, equals, sql = (part.strip() for part in text.partition("="))
        name = name.removeprefix('"').removesuffix('"')
        if not (name and equals and sql) or name[-1] in "<>!":
            raise click.BadParameter(f'{text!r} is not NAME=SQL, as in "paid=cents / 100".', ctx, option)
        if columns.setdefault(name, sql) != sql:
            raise click.BadParameter(f"{name!r} is made twice. Give each column its own name.", ctx, option)
    return columns or None
