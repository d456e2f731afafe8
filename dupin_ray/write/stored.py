"""Read the files of a stored result, and make sure that they belong together."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from dupin_ray.base.errors import OutputError
from dupin_ray.base.scratch import ScratchFile
from dupin_ray.show.summary import FORMAT, fingerprint
from dupin_ray.write.commit import is_replacing, staged
from dupin_ray.write.folder import MEMBERS, SUMMARY, WORK, Folder

ATTEMPTS = 20  # A read is tried again only if a writer changed the folder during it.


@dataclass(frozen=True)
class _InForce:
    """The summary that stands for a folder's result, if there is one, and whether its files are still staged."""

    summary: dict[str, Any] | None
    is_staged: bool

    def place(self, name: str) -> str:
        """Where in the folder the result's file `name` is now."""
        return staged(name) if self.is_staged else name


def holds_result(folder: Folder) -> bool:
    """Whether the folder has a readable summary in force, even a staged one. Its data files are not checked."""
    return _locate(folder).summary is not None


def read_files(folder: Folder, wanted: Collection[str]) -> tuple[dict[str, Any], dict[str, ScratchFile]]:
    """Return the summary, and those of the `wanted` files that it lists."""
    found = _locate(folder)
    for _ in range(ATTEMPTS):
        try:
            return _read(folder, found, wanted)
        except OutputError:
            before = found
            found = _locate(folder)
            if found == before:  # No writer came between, so the fault is real.
                raise
    raise OutputError(f"{folder.name} keeps being rewritten. Read it when the runs that write to it have ended.")


def read_file(folder: Folder, name: str, recorded: Any) -> ScratchFile:
    """The content of one file of the result that is in force, if it still has the fingerprint that was `recorded`."""
    return checked(folder, name, _locate(folder).place(name), recorded)


def damaged(folder: Folder, cause: str) -> OutputError:
    """The error for a result whose files do not belong together. `cause` is a clause without a full stop."""
    return OutputError(f"The result in {folder.name} is damaged: {cause}. Restore it, or run again with --overwrite.")


def _locate(folder: Folder) -> _InForce:
    """Find the summary that is in force.

    A replacement removes summary.json before it changes the files. Until it is back, the staged ones stand in.
    """
    if (summary := folder.get_json(SUMMARY)) is not None:
        return _InForce(summary, is_staged=False)
    if is_replacing(folder) and (summary := folder.get_json(staged(SUMMARY))):
        return _InForce(summary, is_staged=True)
    return _InForce(folder.get_json(SUMMARY), is_staged=False)  # The replacement may have ended since the first look.


def _read(folder: Folder, found: _InForce, wanted: Collection[str]) -> tuple[dict[str, Any], dict[str, ScratchFile]]:
    """One attempt of `read_files`. It fails if the format is unknown, or if a writer has changed a file since."""
    summary = found.summary
    if summary is None:
        raise _absent(folder)
    stored_format = summary.get("format")
    listed = summary.get("files")  # the fingerprint of each data file, by its name
    if isinstance(stored_format, int) and stored_format > FORMAT:
        raise OutputError(
            f"{folder.name} holds a result in format {stored_format}, and this release reads formats up to {FORMAT}. "
            "Upgrade dupin-ray."
        )
    if stored_format != FORMAT or not isinstance(listed, dict) or MEMBERS not in listed:
        raise damaged(folder, f"{SUMMARY} is not a summary that dupin-ray stored")
    files = {name: checked(folder, name, found.place(name), listed[name]) for name in wanted if name in listed}
    return summary, files


def checked(folder: Folder, name: str, place: str, recorded: Any) -> ScratchFile:
    """The content of the file `name`, which is now at `place`, if it has the fingerprint that was recorded."""
    other_file = damaged(folder, f"{name} is not the file that was written with {SUMMARY}")
    if not isinstance(recorded, dict) or not isinstance(recorded.get("bytes"), int):
        raise other_file
    content = folder.download(place, recorded["bytes"])
    if content is None:
        raise damaged(folder, f"{name} is missing")
    if any(recorded.get(key) != value for key, value in fingerprint(content).items()):
        raise other_file
    return content


def _absent(folder: Folder) -> OutputError:
    """The error for a folder that has no summary in force, which says what it has instead."""
    if folder.is_file():
        return OutputError(f"{folder.name} is a file. Name the folder that holds {SUMMARY}.")
    present = folder.names()
    if SUMMARY in present:
        return damaged(folder, f"{SUMMARY} cannot be read as JSON")
    if MEMBERS in present or WORK in present:
        return OutputError(
            f"The result in {folder.name} is incomplete: it has no {SUMMARY}. Wait for the run to end, or run it again."
        )
    return OutputError(f"There is no result in {folder.name}. Name the folder that was given as --output.")
