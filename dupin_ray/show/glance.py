"""A result at a glance: plain text for a terminal, and a table for a notebook."""

from html import escape
from typing import Any

import pyarrow as pa

from dupin_ray.base.record import Record, Ring
from dupin_ray.base.storage import redact
from dupin_ray.show import overview, phrases
from dupin_ray.show.phrases import closeness, count, harmless, number

RINGS_SHOWN = 20
RINGS_IN_FULL = 5  # When not all rings are shown, only this many come with their members.
MEMBERS_SHOWN = 5
ID_WIDTH = 48  # An Ethereum address fits.
NEAREST_SHOWN = 10
LEFT_ALIGNED = ("id", "name", "side", "column", "tied by", "marks")  # Other columns are aligned to the right.


def as_text(result: Record) -> str:
    """Return what a terminal shows: a headline, the first rings with their top members, and what was read."""
    in_full = RINGS_SHOWN if len(result.rings) <= RINGS_SHOWN else RINGS_IN_FULL
    lines = [phrases.headline(result), ""]
    for ring in result.rings[:in_full]:
        lines.append(_ring_line(result, ring))
        lines += [f"  {detail}" for detail in _details(result, ring)]
        lines += _member_lines(result, ring)
        lines.append("")
    if in_brief := result.rings[in_full:RINGS_SHOWN]:
        lines += [_ring_line(result, ring) for ring in in_brief]
        lines.append("")
    if result.nearest:
        lines += ["Nearest to known fraud:", *_nearest_lines(result, result.nearest), ""]
    return "\n".join(lines + _footer(result))


def as_html(result: Record) -> str:
    """Return what a notebook shows: a headline, a table with a row for each of the first rings, and notes."""
    rows = []
    if result.rings:
        rows.append(_html_row("th", "ring", "members", "density", "evidence", "top members"))
    for ring in result.rings[:RINGS_SHOWN]:
        ids = [harmless(member["id"], ID_WIDTH) for member in _top_members(result, ring)]
        if ring.size > len(ids):
            ids.append("...")
        evidence = ". ".join([closeness(result, ring), *_details(result, ring)])
        rows.append(_html_row("td", str(ring.ring), f"{ring.size:,}", number(ring.density), evidence, ", ".join(ids)))
    notes = _footer(result) + [f"Warning: {harmless(redact(warning))}" for warning in result.warnings]
    # The two classes keep a notebook from typesetting ids with dollar signs as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(phrases.headline(result))}</b></p>'
        f"<table>{''.join(rows)}</table><p>{'<br>'.join(map(escape, notes))}</p></div>"
    )


def _ring_line(result: Record, ring: Ring) -> str:
    """Return the line that sums a ring up: its size, its density, and its proof or surprise."""
    size = count(ring.size, "member")
    if ring.components > 1:
        size += f" in {ring.components:,} components"
    return f"Ring {ring.ring}: {size}, density {number(ring.density)}, {closeness(result, ring)}"


def _details(result: Record, ring: Ring) -> list[str]:
    """Return a line on each thing that is known of the ring beyond its members, such as its case and its money."""
    lines = (
        phrases.case_of(ring),
        phrases.known_of(ring),
        phrases.counterparties_in_words(result, ring),
        phrases.transactions_of(ring, with_remark=ring.remark not in overview.shared_remarks(result.rings)),
        phrases.dealings_of(ring),
        *(ring.stands_out or ()),
    )
    return [harmless(line) for line in lines if line]


def _top_members(result: Record, ring: Ring) -> list[dict[str, Any]]:
    return phrases.members_of(result, ring).slice(0, MEMBERS_SHOWN).to_pylist()


def _member_lines(result: Record, ring: Ring) -> list[str]:
    """Return the lines of a table of the ring's top members, with the columns that this result has."""
    members = _top_members(result, ring)
    present = result.members.column_names
    columns = _naming_columns(result, members)
    columns["score"] = [number(member["score"]) for member in members]
    columns["share"] = [f"{member['share']:.2f}" for member in members]
    if ring.rows:
        columns["rows"] = [f"{member['rows']:,}" for member in members]
    if ring.amount is not None:
        columns["amount"] = [phrases.money(member["amount"]) for member in members]
    for flag in ("new", "known"):
        if flag in present:
            columns[flag] = ["yes" if member[flag] else "no" for member in members]

    lines = table_lines(columns)
    if ring.size > len(members):
        lines.append(f"  and {ring.size - len(members):,} more")
    return lines


def _nearest_lines(result: Record, nearest: pa.Table) -> list[str]:
    accounts = nearest.slice(0, NEAREST_SHOWN).to_pylist()
    columns = _naming_columns(result, accounts)
    columns["nearness"] = [f"{account['nearness']:.3g}" for account in accounts]
    columns["ring"] = [str(account["ring"] or "") for account in accounts]
    columns["tied by"] = [phrases.ties_of(account) for account in accounts]
    return table_lines(columns)


def _naming_columns(result: Record, accounts: list[dict[str, Any]]) -> dict[str, list[str]]:
    """Return the cells that say who some accounts are. A column that is empty for all is left out."""
    columns = {
        "id": [account["id"] for account in accounts],
        "name": [phrases.name_of(account, result.input) for account in accounts],
        "side": [account["side"] or "" for account in accounts],
        "column": [account.get("column") or "" for account in accounts],
    }
    filled = {name: cells for name, cells in columns.items() if name == "id" or any(cells)}
    return {name: [harmless(cell, ID_WIDTH) for cell in cells] for name, cells in filled.items()}


def table_lines(columns: dict[str, list[str]]) -> list[str]:
    """Return the indented lines of a table with these columns, the first of which has their names."""
    padded = [_padded(name, cells) for name, cells in columns.items()]
    return [f"  {'  '.join(row)}".rstrip() for row in zip(*padded, strict=True)]


def _padded(name: str, cells: list[str]) -> list[str]:
    """Return a column's name and then its cells, all padded to the width of the widest."""
    column = [name, *cells]
    width = max(map(len, column))
    return [cell.ljust(width) if name in LEFT_ALIGNED else cell.rjust(width) for cell in column]


def _footer(result: Record) -> list[str]:
    """Return the closing lines, which are about the whole run. Those with nothing to say are left out."""
    hidden = len(result.rings) - RINGS_SHOWN
    lines = (
        f"Not shown: {count(hidden, 'more ring')}. The stored tables and the summary have all." if hidden > 0 else None,
        *(f"{count(rings, 'ring')}: {remark}" for remark, rings in overview.shared_remarks(result.rings).items()),
        phrases.what_is_known(result.input),
        phrases.what_is_new(result.schedule),
        phrases.which_cases_changed(result.rings),
        phrases.other_cases(result),
        phrases.what_was_read(result.input),
        phrases.what_was_skipped(result.input),
        phrases.what_was_lost(result.cluster),
    )
    return [harmless(line) for line in lines if line]


def _html_row(tag: str, *cells: str) -> str:
    """Return a row of an HTML table. `tag` is "th" or "td"."""
    return "<tr>" + "".join(f'<{tag} style="text-align:left">{escape(cell)}</{tag}>' for cell in cells) + "</tr>"
