"""Telling a stray file by its name: one that lies among the data but is not data, or is not finished yet."""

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

# Documents, and descriptions of the data such as `schema.json`, are known by their names alone.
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
# A companion, such as `a.csv.done` or `a_schema.json`, is a stray only beside the file that it is named after, `of`.
_COMPANION = re.compile(
    rf"(?P<of>.+?)(?:[-_.](?:{_DESCRIBING_WORD}){_ENDING}*|\.(?:done|ok|ready|ctl|sig|asc))", re.IGNORECASE
)
# An offshoot, such as `a.csv.Xy12`, is the name of a data file, `of`, with an unknown ending added. A number or a date
# is no such ending: a log that was rotated or split has one, and is data.
_OFFSHOOT = re.compile(rf"(?P<of>.+{_ENDING})\.(?!(?:part)?[\d_-]+$)[\w-]+", re.IGNORECASE)


@dataclass
class Strays:
    """The paths to pass over."""

    certain: set[str] = field(default_factory=set)  # documents, companions and unfinished files
    likely: set[str] = field(default_factory=set)  # named as a data file beside them, with an unknown ending added


def strays_among(paths: Collection[str]) -> Strays:
    """Return the strays among the files of a folder, which are given by their paths below it."""
    present = set(paths)
    stems = {_DATA_ENDING.sub("", path) for path in paths if has_data_ending(path)}
    # A graph from the KONECT collection has its edges in `out.NAME`, and other facts in `meta.NAME` and the like.
    is_konect = all(any(path.startswith(kind) for path in paths) for kind in ("out.", "meta."))
    strays = Strays()
    for path in paths:
        is_konect_extra = is_konect and path.startswith(("meta.", "ent.", "rel."))
        if is_konect_extra or _is_unfinished(path) or _describes_data(path, present, stems):
            strays.certain.add(path)
        elif _is_offshoot(path, present):
            strays.likely.add(path)
    return strays


def has_data_ending(path: str) -> bool:
    """Whether a path ends as the name of a data file does, such as in `.csv` or `.gz`."""
    return bool(_DATA_ENDING.search(path))


def _is_offshoot(path: str, present: Set[str]) -> bool:
    """Whether a path is that of a data file in `present`, with an unknown ending added."""
    if has_data_ending(path):
        return False
    offshoot = _OFFSHOOT.fullmatch(path)
    return offshoot is not None and offshoot["of"] in present


def _is_unfinished(path: str) -> bool:
    """Whether a file lies in a writer's staging folder, or has the ending of one that is still being written."""
    *folders, name = path.split("/")
    if any(_STAGING_FOLDER.fullmatch(folder) for folder in folders if "=" not in folder):
        return True
    return not has_data_ending(name) and bool(_UNFINISHED.fullmatch(name))


def _describes_data(path: str, present: Set[str], stems: Set[str]) -> bool:
    """Whether a file is a document, a description of the data, or the companion of another file.

    `present` has the paths of all the files, and `stems` those of the data files without their endings.
    """
    name = path.rpartition("/")[2]
    if _DOCUMENT.fullmatch(name) or _DESCRIPTION.fullmatch(name):
        return True
    companion = _COMPANION.fullmatch(path)
    return companion is not None and (companion["of"] in present or companion["of"] in stems)
