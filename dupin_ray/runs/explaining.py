"""`explain` with a case book: an account's cases, and the verdict that has kept its ring out of the result."""

from dataclasses import replace
from typing import Any

import pyarrow.compute as pc

from dupin_ray.base.errors import OptionError
from dupin_ray.base.options import Reading
from dupin_ray.driver import explaining
from dupin_ray.driver.clock import Clock
from dupin_ray.driver.detection import read_list
from dupin_ray.driver.explaining import Detection
from dupin_ray.driver.live.resident import Resident
from dupin_ray.driver.session import reads_weights
from dupin_ray.runs import detecting
from dupin_ray.runs.standing import Standing
from dupin_ray.show.explanation import Explanation


def explain(session: Resident, detection: Detection, account: Any, side: str | None) -> Explanation:
    """Explain an account by a detection on the session's graph, which has not changed since."""
    listed = read_list([account if side is None else (account, side)], Reading(), session.plan)
    standing = detecting.standing_for(detection.search, detection.reading)
    if standing:
        lists = replace(detection.lists, confirmed=detecting.confirmed(standing, session.plan))
        detection = replace(detection, lists=lists)
    explanation = session.attempt(
        lambda graph: explaining.explain(session, graph, detection, account, listed),
        Clock(),
        weights=reads_weights(detection.search),
    )
    if standing is None:
        return explanation
    cases = _cases_of(explanation, standing)
    cleared = detection.result.input["cases"]["cleared"]
    honest = next((case["case"] for case in cases if case["case"] in cleared and case["role"] == "member"), None)
    if honest and explanation.status == "outside":
        told = f"Its ring was left out, since the case {honest} was closed as honest."
        explanation = replace(explanation, status="left out", explanation=told, left_out_by="verdict", closest=None)
    return replace(explanation, cases=cases)


def check_account(account: Any, side: str | None) -> None:
    """Raise unless these can name an account."""
    if side not in (None, "source", "target"):
        raise OptionError(f"side must be 'source' or 'target', not {side!r}.")
    if account is None or (isinstance(account, str) and not account.strip()):
        raise OptionError("The account to explain is empty. Give its id.")


def _cases_of(account: Explanation, standing: Standing) -> list[dict[str, Any]]:
    """The cases in which the account has been, the newest first."""
    book = standing.book
    text = f"0x{account.id.hex()}" if isinstance(account.id, bytes) else str(account.id).strip()
    cases = [
        {
            "case": row["case"],
            "status": standing.status(row["case"]),
            "role": "member" if row["is_member"] else "counterparty",
            "active": row["case"] in book.active,
            "opened": book.entries[row["case"]].opened,
            "explanation": book.entries[row["case"]].explanation,
        }
        for row in book.accounts.filter(pc.equal(book.accounts["id"], text)).to_pylist()
        if account.side in (None, row["side"]) and account.column in (None, row["column"])
    ]
    return sorted(cases, key=lambda case: (case["opened"], case["case"]), reverse=True)
