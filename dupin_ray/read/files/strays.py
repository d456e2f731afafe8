"""Telling, by its name, a file that lies among the data but is not data, or is not finished yet."""

from __future__ import annotations

import re
from collections.abc import Collection, Set
from dataclasses import dataclass, field

_FORMAT = r"csv|tsv|psv|txt|jsonl?|ndjson|parquet|pq|arrow|feather|avro|orc|xlsx?|mtx"
_PACKING = r"gz|gzip|bz2|xz|zst|zstd|lz4|zip|snappy|deflate"
_ENDING = rf"(?:\.(?:{_FORMAT}|{_PACKING}))"

# A writer or a transfer puts one of these after the name, at times with a token of its own, and renames the file
# when it is whole. A number after "part" is different: `split` and Dask call finished pieces so.
_UNFINISHED_WORD = (
    r"\w*tmp|temp|filepart|partial|in[-_]?progress|pending|incomplete|unfinished|\w*download(?:ing)?|upload(?:ing)?"
    r"|writing|_copying_"
)
_UNFINISHED = re.compile(rf".+\.(?:(?:{_UNFINISHED_WORD})(?:[-_.][^.]*)?|part|open)", re.IGNORECASE)
_DATA_ENDING = re.compile(rf"{_ENDING}+$", re.IGNORECASE)
_STAGING_FOLDER = re.compile(r"\+tmp|temp-beam-.*|.+\.(?:te?mp|in[-_]?progress|staging)", re.IGNORECASE)

# These are known by their names alone.
_DOCUMENT = re.compile(
    r"(?:readme|license|licence)(?:\..*)?|thumbs\.db|(?:desktop|schema)\.ini|~\$.*|.*(?:~|_\$folder\$)|success"
    r"|.*\.(?:md|rst|html?|pdf|png|jpe?g|py|sh|sql|ya?ml|crc|md5|sha\d*|checksum|bak|swp|lock|lck|metadata|avsc)",
    re.IGNORECASE,
)
_DESCRIBING_WORD = r"keys|headers|schema|metadata|meta|manifest|stats"
_DESCRIPTION = re.compile(
    rf"(?:.+\.(?:{_DESCRIBING_WORD})\.(?:json|avro)|(?:schema|metadata|manifest(?:-\w+)?)\.json)(?:\.(?:{_PACKING}))?",
    re.IGNORECASE,
)
# These count only beside the data file that they are named after, which is `of`.
_COMPANION = re.compile(
    rf"(?P<of>.+?)(?:[-_.](?:{_DESCRIBING_WORD}){_ENDING}*|\.(?:done|ok|ready|ctl|sig|asc))", re.IGNORECASE
)
# A log that was rotated or split ends in a number or a date, and is data.
_OFFSHOOT = re.compile(rf"(?P<of>.+{_ENDING})\.(?!(?:part)?[\d_-]+$)[\w-]+", re.IGNORECASE)


@dataclass
class Strays:
    """The paths to pass over."""

    certain: set[str] = field(default_factory=set)
    likely: set[str] = field(default_factory=set)  # named as a data file beside them, with an unknown ending added


def strays_among(paths: Collection[str]) -> Strays:
    """Judge the files of a folder, by their paths below it."""
    present = set(paths)
    stems = {_DATA_ENDING.sub("", path) for path in paths if has_data_ending(path)}
    is_konect = all(any(path.startswith(kind) for path in paths) for kind in ("out.", "meta."))
    strays = Strays()
    for path in paths:
        is_konect_extra = is_konect and path.startswith(("meta.", "ent.", "rel."))
        if is_konect_extra or _is_unfinished(path) or _describes_data(path, present, stems):
            strays.certain.add(path)
        elif not has_data_ending(path) and (offshoot := _OFFSHOOT.fullmatch(path)) and offshoot["of"] in present:
            strays.likely.add(path)
    return strays


def has_data_ending(path: str) -> bool:
    """Whether a path ends as the name of a data file does, such as in `.csv` or `.gz`."""
    return bool(_DATA_ENDING.search(path))


def _is_unfinished(path: str) -> bool:
    *folders, name = path.split("/")
    if any(_STAGING_FOLDER.fullmatch(folder) for folder in folders if "=" not in folder):
        return True
    return not has_data_ending(name) and bool(_UNFINISHED.fullmatch(name))


def _describes_data(path: str, present: Set[str], stems: Set[str]) -> bool:
    """Whether a file is a document, or tells of another. `stems` are the data files' paths without their endings."""
    name = path.rpartition("/")[2]
    if _DOCUMENT.fullmatch(name) or _DESCRIPTION.fullmatch(name):
        return True
    companion = _COMPANION.fullmatch(path)
    return companion is not None and (companion["of"] in present or companion["of"] in stems)
