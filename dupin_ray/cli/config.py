"""`--config job.toml`: a file that gives a command's options, each under the name of its Python keyword.

One file serves every command. The file's values become the command's defaults, so a flag wins over them.
"""

from __future__ import annotations

import difflib
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import click

from dupin_ray.cli import repeats

STORAGE_OPTIONS = "storage_options"  # This key has no flag.
# A parameter's name is its key, but for these.
_KEY_OF = {"as_json": "json", "folders": "edges"}
_COMMA_SEPARATED = ("lenses",)  # The flag takes names with commas between them, and the file may give a list.
_OF_THE_SCHEDULED_JOB = ("at",)  # The job's other keys are those of commands too.
_COMMANDS: list[click.Command] = []


class OnlyAsFlag(repeats.Option):
    """An option that is never taken from the file, since its key means something else there."""


class OnlyAsArgument(click.Argument):
    """An argument that has no key in the file."""


class Commands(click.Group):
    """A group that gives `--config` to each of its commands."""

    def add_command(self, cmd: click.Command, name: str | None = None) -> None:
        if not any(parameter.name == "config" for parameter in cmd.params):
            config_option(cmd)
        _COMMANDS.append(cmd)
        super().add_command(cmd, name)


def configured(key: str) -> Any:
    """The value of a key in the file that the running command was given, or None."""
    context = click.get_current_context(silent=True)
    return context.meta.get(__name__, {}).get(key) if context else None


def _load(context: click.Context, _: click.Parameter, path: str | None) -> None:
    """Make the values in the file at `path` the defaults of the context's command."""
    if path is None:
        return
    values = _read(path)
    own = dict(_parameters(context.command))
    _refuse_unknown(path, values, own)
    if not isinstance(values.get(STORAGE_OPTIONS, {}), dict):
        raise click.UsageError(f"{path}: {STORAGE_OPTIONS} must be a table. Write [{STORAGE_OPTIONS}] above its keys.")
    context.meta[__name__] = values
    defaults = {}
    for key in values.keys() & own.keys():
        parameter = own[key]
        try:
            defaults[str(parameter.name)] = _as_typed(values[key], parameter)
            parameter.type_cast_value(context, defaults[str(parameter.name)])  # This only checks it.
        except click.BadParameter as error:
            raise click.UsageError(f"{path}: the value of {key} cannot be used: {error.message}") from None
    context.default_map = defaults


config_option = click.option(
    "--config",
    cls=repeats.Option,
    metavar="FILE",
    is_eager=True,
    expose_value=False,
    callback=_load,
    help="A TOML file of options, under their Python names, such as row_id. A flag wins over it.",
)


def _read(path: str) -> dict[str, Any]:
    try:
        return tomllib.loads(Path(path).expanduser().read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise click.UsageError(f"--config {path} cannot be read: {error.strerror}. Name a local file.") from None
    except UnicodeDecodeError:
        raise click.UsageError(f"--config {path} is not in UTF-8. Save it in that encoding.") from None
    except tomllib.TOMLDecodeError as error:
        raise click.UsageError(f'{path} is not TOML: {error}. Write a key on each line, as in window = "7d".') from None


def _parameters(command: click.Command) -> Iterator[tuple[str, click.Parameter]]:
    """Yield each parameter of a command that the file may give, with its key."""
    for parameter in command.params:
        if parameter.name and parameter.expose_value and not isinstance(parameter, OnlyAsFlag | OnlyAsArgument):
            yield _KEY_OF.get(parameter.name, parameter.name), parameter


def _refuse_unknown(path: str, values: Mapping[str, Any], own: Mapping[str, Any]) -> None:
    """Raise at the first key that no command takes. Its value is not shown, since it may be a secret."""
    of_others = [key for command in _COMMANDS for key, _ in _parameters(command)]
    known = {*own, *of_others, *_OF_THE_SCHEDULED_JOB, STORAGE_OPTIONS}
    for key in values:
        if key not in known:
            (nearest,) = difflib.get_close_matches(key.lower(), sorted(known), n=1, cutoff=0)
            raise click.UsageError(f"{path} has the key {key!r}, which no command takes. Did you mean {nearest!r}?")


def _as_typed(value: Any, parameter: click.Parameter) -> Any:
    """Return a value as it would be typed on the command line, so that it is read and checked in the same way."""
    if getattr(parameter, "is_flag", False):
        if not isinstance(value, bool):
            raise click.BadParameter("it must be true or false, without quotes.")
        return value
    if parameter.name == "columns" and isinstance(value, dict):
        value = [f"{name}={sql}" for name, sql in value.items()]
    items = value if isinstance(value, list) else [value]
    if any(isinstance(item, bool | dict | list) for item in items):
        raise click.BadParameter("it must be a text, a number or a date.")
    texts = [str(item) for item in items]
    if parameter.multiple or parameter.nargs == -1:
        return texts
    if isinstance(value, list) and parameter.name not in _COMMA_SEPARATED:
        raise click.BadParameter("it must be one value, not a list.")
    return ",".join(texts)
