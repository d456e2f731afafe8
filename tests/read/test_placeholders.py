"""Placeholders for a missing id, and ids saved as floats, wherever in the input they are."""

import hashlib
import shlex

import pyarrow as pa
import pytest
from support.reading import PAYMENTS, pasted, write

import dupin_ray as dr
from dupin_ray.base.options import Reading
from dupin_ray.read.checks.placeholders import member_warnings
from dupin_ray.read.plan.planning import plan

CODES = ["c17", "c4", "c250", "c9"]
NUMBERS = [48213, 77120, 130442, 5512]


def warnings_for(*ids):
    members = pa.table({"ring": [1] * len(ids), "id": ids, "side": pa.nulls(len(ids), pa.string())})
    return member_warnings(members, {"source": "from", "target": "to"})


@pytest.mark.parametrize(
    "placeholder",
    [
        *("UNKNOWN", "n/a", "(null)", "None", "[deleted]", "Not Provided", "UNKNOWN_MERCHANT", "guest", "#N/A", "-"),
        *("noreply@shop.example", "00000000-0000-0000-0000-000000000000", "0x" + "0" * 40, "XXXX", "0", "CASH"),
        *("0x" + "0" * 36 + "dEaD", "0x" + "Ee" * 20, "02:00:00:00:00:00", "d41d8cd98f00b204e9800998ecf8427e"),
        *("(000) 000-0000", "1111111111", "123-45-6789", "0x" + "0" * 39 + "1"),
    ],
)
def test_a_placeholder_among_the_members_is_named(placeholder):
    (warning,) = warnings_for(*CODES, placeholder)
    assert warning.startswith(f"{placeholder!r} is taken as one id, and is a member of ring 1")


@pytest.mark.parametrize("placeholder", [0, -1, 999999999])
def test_a_number_out_of_line_is_a_placeholder(placeholder):
    assert len(warnings_for(*NUMBERS, placeholder)) == 1


@pytest.mark.parametrize(
    "ids",
    [
        [0, 1, 2, 3],
        [0, 17, 5120, 80211],
        [-1, -2, 3, 4],
        [9999, 9120, 7000, 12],
        ["0000", "0001", "0002", "0003"],
        ["Nancy", "Unknown Pleasures", "Annul", "JAVERT"],
        ["ALICE", "BRUNO", "CAROL", "DAVID"],
        [*CODES, "amazon"],
        ["10.0.0.1", "1.5", "v1.0"],
        [b"\xff", b"\x01"],
        [f"0x{i:040x}" for i in range(1, 6)],
    ],
)
def test_ordinary_ids_are_not(ids):
    assert warnings_for(*ids) == []


@pytest.mark.parametrize("one", ["1003.0", "4.11111E+15"])
def test_a_float_among_the_members_is_named(one):
    (warning,) = warnings_for("1001", "1002", one)
    assert one in warning and "float" in warning


@pytest.mark.parametrize("before", [0, 1500])
def test_a_ring_held_together_by_a_placeholder_has_one_warning_with_its_remedy(tmp_path, before):
    noise = [f"c{i},m{i},1\n" for i in range(3000)]
    held = [f"UNKNOWN,s{i},900\n" for i in range(5)]
    ring = [f"{u},{v},{w}\n" for u, v, w in PAYMENTS]
    path = write(tmp_path / "tx", "".join(["from,to,amount\n", *noise[:before], *held, *noise[before:], *ring]))
    (warning,) = dr.detect(path, metric="dw", threads=1).warnings
    (where,) = shlex.split(warning.rpartition("--where ")[2])
    result = dr.detect(path, metric="dw", where=where, threads=1)
    assert result.rings[0].density == pytest.approx(535.75 / 4) and not result.warnings


def test_floats_are_seen_in_any_file_of_text(tmp_path):
    for day in range(40):
        write(tmp_path / f"{day:02}.csv", f"from,to\n{day}{'.0' if day == 2 else ''},{day + 100}\n")
    (warning,) = plan(tmp_path, Reading(), "ignore").warnings
    assert "02.csv has the source '2.0'" in warning


@pytest.mark.parametrize("kind", [pa.binary(), pa.binary(20)])
def test_a_placeholder_may_be_bytes(kind):
    rows = [(hashlib.sha1(u.encode()).digest(), hashlib.sha1(v.encode()).digest(), w) for u, v, w in PAYMENTS]
    rows += [(u, bytes(20), 900) for u, _, _ in rows]
    sources, targets, weights = zip(*rows, strict=True)
    table = pa.table({"from": pa.array(sources, kind), "to": pa.array(targets, kind), "value": weights})
    (warning,) = dr.detect(table, metric="dw").warnings
    assert warning.startswith(f"'0x{'0' * 40}' is taken")
    assert dr.detect(table, metric="dw", **pasted(warning)).rings[0].density == pytest.approx(535.75 / 4)


@pytest.mark.parametrize("placeholder", ["UNKNOWN", "0"])
def test_a_placeholder_among_several_targets_costs_its_rows_no_other_edge(tmp_path, placeholder):
    rows = [f"u{i},card{j},{placeholder}\n" for i in range(4) for j in range(4)]
    path = write(tmp_path / "tx", "".join(["user,card,device\n", *rows]))
    options = {"source": "user", "target": ["card", "device"]}
    (warning,) = dr.detect(path, **options).warnings
    result = dr.detect(path, **options, **pasted(warning))
    assert (result.rings[0].size, result.rings[0].density, result.warnings) == (8, 2, [])


def test_the_advice_on_a_placeholder_holds_in_every_letter_case(tmp_path):
    held = [f"{u},s{i},900\n" for u in ("UNKNOWN", "Unknown") for i in range(5)]
    path = write(tmp_path / "tx", "".join(["from,to,amount\n", *held, *(f"{u},{v},{w}\n" for u, v, w in PAYMENTS)]))
    result = dr.detect(path, metric="dw", **pasted(dr.detect(path, metric="dw").warnings[0]))
    assert result.rings[0].density == pytest.approx(535.75 / 4) and not result.warnings


def test_a_warning_is_given_once_and_reaches_the_user_as_a_plain_string(tmp_path):
    rows = [f"c{customer},{shop}" for customer in range(5) for shop in ("UNKNOWN", "s1", "s2")]
    path = write(tmp_path / "payments.csv", "\n".join(["payer,payee", *rows]))
    for warnings in (dr.detect(path).warnings, dr.inspect(path).warnings):
        (warning,) = warnings
        assert warning.startswith("'UNKNOWN' is taken as one id")
        assert type(warning) is str
