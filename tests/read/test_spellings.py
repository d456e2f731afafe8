"""One id in two spellings is warned of, with the options that give it one."""

import hashlib
import json
import subprocess

import pytest
from support.reading import pasted, read, write

import dupin_ray as dr
from dupin_ray.base.options import Reading
from dupin_ray.read.checks.spellings import spelling_warning
from dupin_ray.read.choosing import clauses
from dupin_ray.read.plan.planning import plan

UUID = "a3f1c2d4-5b6e-4f70-8a91-b2c3d4e5f607"
ADDRESS = hashlib.sha1(b"ann").hexdigest()


def warnings_of(path, **options):
    return plan(path, Reading(**options), "ignore").warnings


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("kit@example.com", "Kit@Example.com"),
        ("Acme Ltd.", "ACME  LTD"),
        ("XX00TEST0000000011", "xx00 test 0000 0000 11"),
        ("+15550100001", "+1 (555) 010-0001"),
        ("+445550100001", "0044 555 0100001"),
        (UUID, "{" + UUID.upper() + "}"),
        (UUID, UUID.replace("-", "")),
        ("0a:1b:2c:3d:4e:5f", "0A-1B-2C-3D-4E-5F"),
        (f"0x{ADDRESS}", f"0x{ADDRESS:0>64}"),
        (f"0x{ADDRESS}", f"\\x{ADDRESS}"),
        ("004217", "4217"),
        ("'004217", "004217"),
        ("Jos\u00e9", "Jose\u0301"),
        ("ann", "\u200eann"),
        ("ann", "ann."),
        ("a12", "\uff21\uff11\uff12"),
    ],
)
def test_the_advice_makes_two_spellings_one(tmp_path, one, other):
    path = write(tmp_path / "tx.csv", f"from,to\n{one},bo\ncy,{other}\n")
    (warning,) = warnings_of(path)
    (first, bo), (cy, second) = read(path, "ignore", **pasted(warning))
    assert first == second and len({first, bo, cy}) == 3
    assert not warnings_of(path, **pasted(warning))


@pytest.mark.parametrize(
    "ids",
    [
        ["1.11.1.1", "11.1.1.1", "192.168.1.11", "192.168.11.1"],
        ["12345-678", "1234-5678", "1-2", "12"],
        ["-12345678", "12345678"],
        ["joann.lee", "joannlee", "jo.ann@example.com", "joann@example.com"],
        ["001A0000006Vm9r", "001A0000006Vm9R", "001A0000006Vm9s"],
        ["a", "A", "--", "-.-"],
        ["Kit@example.com", "bo@example.com"],
    ],
)
def test_ids_that_only_look_alike_are_left_alone(ids):
    assert spelling_warning(ids, ["id"]) is None


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("XX00TEST{:08}", "XX00 TEST 1111 {:04}"),
        ("a{}@example.com", "B{}@EXAMPLE.COM"),
        ("0xa{:039}", "0xB{:039}"),
    ],
)
def test_two_common_styles_need_no_id_in_both(one, other):
    assert spelling_warning([style.format(i) for style in (one, other) for i in range(20)], ["id"])


def test_the_advice_removes_only_what_was_seen_to_differ(tmp_path):
    path = write(tmp_path / "tx.csv", "from,to\nXX00TEST0011,jo.ann@example.com\nXX00 TEST 0011,joann@example.com\n")
    (warning,) = warnings_of(path)
    rows = read(path, "ignore", **pasted(warning))
    assert rows == [("XX00TEST0011", "jo.ann@example.com"), ("XX00TEST0011", "joann@example.com")]


def test_two_sides_have_their_own_ids(tmp_path):
    path = write(tmp_path / "tx.csv", "user,item,email\n007,7,kit@example.com\n008,8,KIT@example.com\n")
    assert not warnings_of(path, bipartite=True)
    (warning,) = warnings_of(path, source="user", target=["item", "email"])
    assert pasted(warning) == {"columns": {"email": "lower(email)"}}


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("7,ann,bo\n8,cy,ANN\n", {"header": False, "source": 1, "target": 2}),
        ("\n".join(json.dumps({"tx": {"from": u, "to": v}}) for u, v in (("ann", "bo"), ("cy", "ANN"))), {}),
    ],
)
def test_the_advice_fits_columns_without_a_plain_name(tmp_path, text, options):
    path = write(tmp_path / "tx", text)
    (warning,) = warnings_of(path, **options)
    assert read(path, "ignore", **options, **pasted(warning)) == [("ann", "bo"), ("cy", "ann")]


def test_members_are_compared_wherever_their_rows_are(tmp_path):
    noise = [f"c{i},m{i}\n" for i in range(20_000)]
    ring = [f"{u},s{i}\n" for u in ("ann", "Ann", "bo") for i in range(3)]
    path = write(tmp_path / "tx", "".join(["from,to\n", *noise[:10_000], *ring, *noise[10_000:]]))
    assert not warnings_of(path)
    (warning,) = dr.detect(path).warnings
    assert dr.detect(path, **pasted(warning)).rings[0].size == 5


@pytest.mark.parametrize("sql", [r"a='\pZ\1'", '"a b" <> \'\\\\N\\"\'', "a\\", "a='$5!`'"])
def test_a_shell_hands_advice_on_unchanged(sql):
    done = subprocess.run(["sh", "-c", f"printf %s {clauses.quoted(sql)}"], capture_output=True, text=True, check=True)
    assert done.stdout == sql
