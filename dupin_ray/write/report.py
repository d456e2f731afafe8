"""The report: one HTML page for a moderator, which needs no network and no scripts."""

from __future__ import annotations

from collections.abc import Mapping
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from dupin_ray.errors import OutputError
from dupin_ray.write.text import as_html

if TYPE_CHECKING:
    from dupin_ray.result import Result


def require_extra() -> None:
    if find_spec("jinja2") is None:
        raise OutputError(
            "--report needs the report extra. Run `pip install jinja2`, or `pip install '.[report]'` in the checkout."
        )


def render(result: Result, storage_options: Mapping[str, Any] | None = None) -> str:
    require_extra()
    return '<!doctype html><meta charset="utf-8">' + as_html(result)
