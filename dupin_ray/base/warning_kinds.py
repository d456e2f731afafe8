"""The kinds of warning that the code must recognise later, to leave one out or not to give it twice.

A warning is a string. One that is made by `Kind.warning` also carries its kind, so its wording is free to change. Any
string that is built from it is a plain one again, as are all the warnings in a result.
"""

from collections.abc import Iterable
from enum import Enum, auto


class Kind(Enum):
    """What a warning, or a note, is about."""

    COLUMNS_CHOSEN = auto()  # the note that says which column has which role
    TIME_UNUSED = auto()  # --time without a window
    UNWANTED_ROWS = auto()  # declined payments, or a change feed's updates and deletes
    SPLIT_AMOUNTS = auto()  # money that is in several columns, such as `debit` and `credit`
    SEVERAL_CURRENCIES = auto()
    PLACEHOLDER_ID = auto()  # Its subject is the id, such as UNKNOWN.
    FLOAT_ID = auto()  # an id such as `1003.0`
    TWO_SPELLINGS = auto()  # of one id

    def warning(self, text: str, subject: str | None = None) -> str:
        """`text` as a warning of this kind. `subject` tells it from others of the kind, where there can be several."""
        warning = _KnownWarning(text)
        warning.kind = self
        warning.subject = subject
        return warning

    def is_among(self, warnings: Iterable[str], subject: str | None = None) -> bool:
        """Whether one of `warnings` has this kind and this subject."""
        return any(
            isinstance(warning, _KnownWarning) and warning.kind is self and warning.subject == subject
            for warning in warnings
        )


class _KnownWarning(str):
    kind: Kind
    subject: str | None


def kind_of(warning: str) -> Kind | None:
    """The kind of a warning, or None if it was given none."""
    return warning.kind if isinstance(warning, _KnownWarning) else None
