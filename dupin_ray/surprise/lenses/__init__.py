"""The lenses, each of which looks for one kind of ring, and the choice among them."""

from collections.abc import Sequence

from dupin_ray.base.errors import OptionError
from dupin_ray.read.table.rows import Plan
from dupin_ray.surprise.lenses.flows import FlowsLens
from dupin_ray.surprise.lenses.links import LinksLens
from dupin_ray.surprise.lenses.repeats import RepeatsLens
from dupin_ray.surprise.lenses.shared import SharedLens
from dupin_ray.surprise.lenses.sums import SumsLens
from dupin_ray.surprise.lenses.timing import TimingLens
from dupin_ray.surprise.scene import Lens, MoneyLens

LENSES: list[Lens] = [LinksLens(), RepeatsLens(), TimingLens(), FlowsLens(), SumsLens(), SharedLens()]


def check_names(names: Sequence[str] | None) -> None:
    """Raise if --lenses names one that does not exist."""
    known = [lens.name for lens in LENSES]
    for name in names or ():
        if name not in known:
            raise OptionError(f"--lenses has no lens {name!r}. Choose among {', '.join(known)}.")


def any_reads_money(names: Sequence[str] | None) -> bool:
    """Whether the rows must carry their money for the lenses with these names, or without names for any."""
    return any(isinstance(lens, MoneyLens) for lens in LENSES if names is None or lens.name in names)


def choose_lenses(names: Sequence[str] | None, plan: Plan, has_history: bool) -> list[Lens]:
    """The lenses with these names, which must all be able to run, or without names all that can."""
    if names is None:
        return [lens for lens in LENSES if lens.lacks(plan, has_history) is None]
    check_names(names)
    chosen = [lens for lens in LENSES if lens.name in names]
    for lens in chosen:
        if lacking := lens.lacks(plan, has_history):
            raise OptionError(f"The lens {lens.name} needs {lacking}. Give that, or leave the lens out of --lenses.")
    return chosen
