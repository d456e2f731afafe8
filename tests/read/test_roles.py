"""Roles come from names, types and values, and a guess that the evidence is against stops the run."""

import shlex

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.reading import AMOUNTS, EDGES, PAYMENTS, read, write

from dupin_ray.base.errors import InputError, WeightError
from dupin_ray.base.options import Reading
from dupin_ray.read.vertices import read_vertices


def export(header, form):
    rows = (
        form.format(u=u, v=v, w=w, i=9000 + i, k=i % 2, day=f"2024-03-{i + 1:02}")
        for i, (u, v, w) in enumerate(PAYMENTS)
    )
    return "\n".join([header, *rows]).lstrip() + "\n"


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("date,payer,payee,amount", "{day},{u},{v},{w}"),
        ("payee,payer,cents", "{v},{u},{w}"),
        ("sender_id,receiver_id,amount,source_currency,target_currency", "{u},{v},{w},GBP,USD"),
        ("from_date,to_date,sender,recipient,amt", "{day},{day},{u},{v},{w}"),
        ("step,type,amount,nameOrig,newbalanceOrig,nameDest,oldbalanceDest", "1,CASH,{w},{u},0.0,{v},0.0"),
        ("Debtor IBAN,Creditor IBAN,Booking Date,Fee Amount,Paid Amount", "{u},{v},{day},1,{w}"),
        ("tx_id,left,right,amount", "{i},{u},{v},{w}"),
        ("index,left,right,price", "{i},{u},{v},{w}"),
        ("order_id,customer_id,merchant_id,status,total", "{i},{u},{v},ok,{w}"),
        (":START_ID,amount:float,:END_ID", "{u},{w},{v}"),
        ("src,dst,block_number,value_eth", "{u},{v},{i},{w}"),
        ("src,dst,is_fraud,txn_amount", "{u},{v},{k},{w}"),
        ("src,dst,rating,step", "{u},{v},{w},{k}"),
        ("from_bank,to_bank,amount", "{u},{v},{w}"),
        ("", "{u},{v},{w},{i}"),
    ],
)
def test_the_right_columns_are_found(tmp_path, header, form):
    assert read(write(tmp_path / "tx", export(header, form))) == PAYMENTS


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("From Bank,Account,To Bank,Account,Amount", "010,{u},02{k},{v},{w}"),
        ("customer_id,source,destination_account,amount", "{u},web,{v},{w}"),
        ("", "{day},{u},{v},{w}"),
        ("", "{i},{u},{v},{w}"),
        ("", "TRANSFER,{u},{v},{w}"),
        ("", "{w},{u},{v}"),
        ("", "1700{k}0{i},{u},{v}"),
    ],
)
def test_the_flags_in_a_refusal_give_the_right_rows(tmp_path, header, form):
    path = write(tmp_path / "tx", export(header, form))
    with pytest.raises(InputError, match="'ann', 'bo'") as caught:
        read(path, "ignore")
    _, source, _, target = shlex.split(str(caught.value).rpartition("for example: ")[2])
    assert read(path, "ignore", source=source, target=target) == EDGES


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("src,dst,tx_id", "{u},{v},{i}"),
        ("src,dst,label", "{u},{v},{k}"),
        ("src,dst,step,n", "{u},{v},{k},{w}"),
        ("src,dst,amount_paid,amount_received", "{u},{v},{w},{w}"),
        ("", "{u} {v} {i}"),
        ("", "{u} {v} 17000{k}{i}"),
    ],
)
def test_a_doubtful_weight_stops_only_a_run_that_needs_it(tmp_path, header, form):
    path = write(tmp_path / "tx", export(header, form))
    assert read(path, "ignore") == EDGES
    with pytest.raises(WeightError, match="for example: --weight"):
        read(path)


def test_a_count_never_takes_the_place_of_a_doubtful_end(tmp_path):
    with pytest.raises(InputError, match="'category' is a time, an amount or a label"):
        read(write(tmp_path / "tx", export("user,category,n", "{u},c{k},{k}")))


@pytest.mark.parametrize("header", ["txId1,txId2,n", "id,parent,n"])
def test_vertices_may_be_named_like_rows(tmp_path, header):
    path = write(tmp_path / "tx", header + "\n" + "".join(f"{i},{i // 2},1\n" for i in range(1, 20)))
    assert read(path) == [(str(i), str(i // 2), 1) for i in range(1, 20)]


@pytest.mark.parametrize("form", ["table", "dicts", "polars", "pandas", "parquet", "arrow", "jsonl"])
def test_nested_fields_go_by_dotted_names(tmp_path, form):
    rows = [
        {"id": i, "data": {"from": {"id": u, "brand": "visa"}, "to": v, "amount": w}}
        for i, (u, v, w) in enumerate(PAYMENTS)
    ]
    table, path = pa.Table.from_pylist(rows), tmp_path / "tx"
    if form == "parquet":
        pq.write_table(table, path)
    elif form == "arrow":
        with pa.ipc.new_file(path, table.schema) as writer:
            writer.write_table(table)
    elif form == "jsonl":
        pd.DataFrame(rows).to_json(path, orient="records", lines=True)
    elif form == "polars":
        table = pl.from_arrow(table)
    edges = path if path.exists() else {"dicts": rows, "pandas": pd.DataFrame(rows)}.get(form, table)
    assert read(edges, source="data.from.id") == PAYMENTS


def test_priors_go_by_names_and_by_the_index():
    def priors(frame):
        found = read_vertices(frame, Reading(), weights=True, bipartite=False)
        return found.ids.to_pylist(), found.weight.tolist()

    frame = pd.DataFrame({"customer": ["a", "b"], "year_opened": [2019, 2023], "risk_score": AMOUNTS[:2]})
    assert priors(frame) == priors(frame.set_index("customer")) == (["a", "b"], AMOUNTS[:2])
    with pytest.raises(InputError, match="'year_opened' is named as"):
        priors(frame.drop(columns="risk_score"))
