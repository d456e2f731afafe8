"""Put a set of files in a folder, all or nothing, without an atomic rename.

1. Stage every file in the work folder. The earlier result is untouched.
2. Write the plan, which says that the staged set is whole and which names are ours.
3. Remove summary.json. If that was an earlier result's, the staged set is the folder's result from here on.
4. Bring the data files in, remove the stale ones, and bring summary.json in last.
5. Remove the plan, then the staged files.

A run that dies leaves a state that `recover` finishes or undoes. The caller holds the folder's claim throughout.
"""

import contextlib
import json
from collections.abc import Callable, Mapping, Set
from typing import Any

from dupin_ray.base.errors import DupinError
from dupin_ray.base.scratch import ScratchFile
from dupin_ray.write.claim import Claim
from dupin_ray.write.folder import ACCOUNTS, SUMMARY, WORK, Folder, is_data_file
from dupin_ray.write.swap import remove_twin, swap_in

PLAN = f"{WORK}/plan"

# A file's content, or for one that is in storage already a function that brings it to a given place in the folder.
Content = ScratchFile | Callable[[str], None]


def staged(name: str) -> str:
    """Where the next version of a file waits."""
    return f"{WORK}/{name.replace('/', '-')}.next"


def commit(claim: Claim, files: Mapping[str, Content], summary: Callable[[], bytes], earlier: Set[str]) -> None:
    """Replace the files named in `earlier` by `files`, and by the summary, which is made once they are staged.

    The plan says whether the write `replaces` a result, which `files` it brings, and which `stale` ones it removes.
    """
    folder = claim.folder
    replaces = SUMMARY in earlier
    try:
        for name, data in files.items():
            if isinstance(data, ScratchFile):
                folder.put(staged(name), data, durable=replaces)
            else:
                data(staged(name))
        folder.put(staged(SUMMARY), summary(), durable=replaces)
        claim.confirm()
        # A local folder can often be exchanged whole, which spares the plan. The claim moves with it.
        links = {name: staged(name) for name in (*files, SUMMARY)} | {claim.name: claim.name}
        exchanged = replaces and folder.local and swap_in(folder.root, links, earlier)
        if not exchanged:
            plan = {"replaces": replaces, "files": list(files), "stale": sorted(earlier - {*files, SUMMARY})}
            folder.put(PLAN, json.dumps(plan).encode(), durable=replaces)
            _install(claim, plan)
    except BaseException:
        with contextlib.suppress(DupinError):
            claim.confirm()
            recover(claim)
        raise
    _clear(folder)


def recover(claim: Claim) -> None:
    """Finish a replacement that had begun to change the folder, and undo any other write that did not end."""
    folder = claim.folder
    plan = folder.get_json(PLAN)
    if plan and folder.get_json(SUMMARY) is None:  # The run died in step 3 or 4.
        if plan["replaces"]:
            _install(claim, plan)
        else:
            for name in (SUMMARY, *_data_files(plan["files"] + plan["stale"])):
                folder.remove(name)
            _remove_emptied_accounts(folder, plan["files"])
    _clear(folder)
    if folder.local:
        remove_twin(folder.root)


def is_replacing(folder: Folder) -> bool:
    """Whether the staged files stand for the folder's result as long as it has no whole summary."""
    return bool((folder.get_json(PLAN) or {}).get("replaces"))


def _install(claim: Claim, plan: Mapping[str, Any]) -> None:
    """Put the staged files in place, which is steps 3 and 4. A replacement can be repeated if a run died in it."""
    folder = claim.folder
    folder.remove(SUMMARY)
    for name in _data_files(plan["stale"]):
        folder.remove(name)
    _remove_emptied_accounts(folder, plan["stale"])
    for name in _data_files(plan["files"]):
        if plan["replaces"]:
            # The staged set must stay whole, so it is copied. The old file is removed rather than written over,
            # so that a reader that has it open keeps it.
            folder.remove(name)
            folder.copy(staged(name), name)
        else:
            folder.move(staged(name), name)
    claim.confirm()
    folder.move(staged(SUMMARY), SUMMARY)


def _remove_emptied_accounts(folder: Folder, removed: list[str]) -> None:
    if any(name.startswith(f"{ACCOUNTS}/") for name in removed):
        folder.remove_if_empty(folder.path(ACCOUNTS))


def _clear(folder: Folder) -> None:
    """Remove the plan and the staged files, which is step 5."""
    present = {f"{WORK}/{name}" for name in folder.names(WORK)}
    names = [name.removeprefix(f"{WORK}/").removesuffix(".next").replace("-", "/", 1) for name in sorted(present)]
    for name in (PLAN, *map(staged, (SUMMARY, *_data_files(names)))):
        if name in present:
            folder.remove(name)


def _data_files(names: list[str]) -> list[str]:
    """Those of `names` that a result can have. Whatever a plan in storage says, no other file is touched."""
    return [name for name in dict.fromkeys(names) if is_data_file(name)]
