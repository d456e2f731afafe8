"""A result at a glance: plain text for a terminal, and a table for a notebook."""

from html import escape

from dupin_ray.base.record import Record, Ring
from dupin_ray.base.storage import redact
from dupin_ray.show import phrases
from dupin_ray.show.phrases import closeness, count, harmless, number

RINGS_SHOWN = 20
MEMBERS_SHOWN = 5
ID_WIDTH = 48  # an Ethereum address fits


def as_text(result: Record) -> str:
    lines = [phrases.headline(result), ""]
    for ring in result.rings[:RINGS_SHOWN]:
        parts = f" in {ring.components:,} components" if ring.components > 1 else ""
        lines += [
            f"Ring {ring.ring}: {count(ring.size, 'member')}{parts}, density {number(ring.density)}, "
            + closeness(result, ring),
            *_member_lines(result, ring),
            "",
        ]
    return "\n".join(lines + _footer(result))


def as_html(result: Record) -> str:
    rows = [_row("th", "ring", "members", "density", "evidence", "top members")] if result.rings else []
    for ring in result.rings[:RINGS_SHOWN]:
        ids = phrases.members_of(result, ring)["id"].slice(0, MEMBERS_SHOWN).to_pylist()
        top = ", ".join([harmless(member, ID_WIDTH) for member in ids] + ["..."] * (ring.size > len(ids)))
        rows.append(_row("td", str(ring.ring), f"{ring.size:,}", number(ring.density), closeness(result, ring), top))
    notes = _footer(result) + [f"Warning: {harmless(redact(warning))}" for warning in result.warnings]
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(phrases.headline(result))}</b></p>'
        f"<table>{''.join(rows)}</table><p>{'<br>'.join(map(escape, notes))}</p></div>"
    )


def _member_lines(result: Record, ring: Ring) -> list[str]:
    members = phrases.members_of(result, ring).slice(0, MEMBERS_SHOWN).to_pylist()
    columns = [["id", *(harmless(member["id"], ID_WIDTH) for member in members)]]
    if any(member["side"] for member in members):
        columns.append(["side", *(harmless(member["side"]) for member in members)])
    left = len(columns)
    columns.append(["score", *(number(member["score"]) for member in members)])
    columns.append(["share", *(f"{member['share']:.2f}" for member in members)])
    if "new" in result.members.column_names:
        columns.append(["new", *("yes" if member["new"] else "no" for member in members)])
    padded = [
        [(cell.ljust if i < left else cell.rjust)(max(map(len, column))) for cell in column]
        for i, column in enumerate(columns)
    ]
    lines = ["  " + "  ".join(row) for row in zip(*padded, strict=True)]
    return lines + [f"  and {ring.size - len(members):,} more"] * (ring.size > len(members))


def _footer(result: Record) -> list[str]:
    hidden = len(result.rings) - RINGS_SHOWN
    lines = (
        f"Not shown: {count(hidden, 'more ring')}. The members table and the summary have all." if hidden > 0 else None,
        phrases.what_is_new(result.schedule),
        phrases.what_was_read(result.input),
        phrases.what_was_skipped(result.input),
        phrases.what_was_lost(result.cluster),
    )
    return [harmless(line) for line in lines if line]


def _row(tag: str, *cells: str) -> str:
    return "<tr>" + "".join(f'<{tag} style="text-align:left">{escape(cell)}</{tag}>' for cell in cells) + "</tr>"
