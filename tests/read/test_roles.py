"""Roles come from names, types and values, and a guess that the evidence is against stops the run."""

import shlex

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.reading import AMOUNTS, EDGES, PAYMENTS, read, write

from dupin_ray.base.errors import InputError, OptionError, WeightError
from dupin_ray.base.options import Reading
from dupin_ray.read.lists.vertices import read_vertices


def export(header, form):
    """The payments, each as `form`. It may also have a row's id `i`, a flag `k`, other ids `x` and `y`, and dates."""
    rows = (
        form.format(u=u, v=v, w=w, i=9000 + i, k=i % 2, x=i % 7, y=i * 5 % 9, day=f"2024-03-{i + 1:02}", old=1970 + i)
        for i, (u, v, w) in enumerate(PAYMENTS)
    )
    return "\n".join([header, *rows]).lstrip() + "\n"


def pasted(error):
    """The options at the end of a refusal."""
    words = shlex.split(str(error.value).rpartition("for example: ")[2])
    return {flag.removeprefix("--"): value for flag, value in zip(words[::2], words[1::2], strict=True)}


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
    assert read(path, "ignore", **pasted(caught)) == EDGES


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


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("id,Source,Amount,Customer,Destination", "t{i},ch_{i},{w},{u},{v}"),
        ("id,Source,Amount,Customer Email,Destination", "t{i},ch_{i},{w},{u},{v}"),
        ("source,target,amount,buyer", "ch_{i},{v},{w},{u}"),
        ("source,target,user_id,merchant_id", "app{k},{k},{u},{v}"),
        ("customer_id,merchant_id,ship_from,ship_to", "{u},{v},W{k},{i}"),
        ("customer_id,merchant_id,from_address,to_address", "{u},{v},{x} Elm St,{y} Oak St"),
        ("guest_id,hotel_id,from,to", "{u},{v},A{k},B{y}"),
        ("passenger_id,airline_id,origin,destination", "{u},{v},A{x},B{y}"),
        ("sender,receiver,from_port_name,to_port_name", "{u},{v},A{x},B{y}"),
        ("shopper_id,user_agent,merchant_id,amount", "{u},Mozilla/{k},{v},{w}"),
        ("applicant,user_agent,merchant_id,amount", "{u},Mozilla/{x},{v},{w}"),
        ("shopper_id,user_agent,merchant_id", "{u},Mozilla/{x},{v}"),
        ("member_id,card_last4,merchant_id,amount", "{u},100{x},{v},{w}"),
        ("merchant_reference,customer_id,payee,amount", "o{i},{u},{v},{w}"),
        ("user_ip,applicant_id,merchant_id,amount", "10.0.0.{x},{u},{v},{w}"),
        ("Source,Fan,Destination,Amount", "ch_{i},{u},{v},{w}"),
        ("sender_name,sender_iban,receiver_name,receiver_iban", "n{x},{u},n{y},{v}"),
        ("card,customer_id,merchant_id,amount", "k{x},{u},{v},{w}"),
        ("customer_id,product,vendor_id,amount", "{u},p{x},{v},{w}"),
        ("customer_id,store_layout,supplier,amount", "{u},s{x},{v},{w}"),
        ("Shopper Reference,Card Bin,Merchant Account,Amount", "{u},41111{x},{v},{w}"),
        ("sender_id,sender_account,beneficiary_account", "C{x},{u},{v}"),
        ("payer,payer_iban,payee_iban", "P{x},{u},{v}"),
        ("sender_id,sender_wallet,receiver_id", "C{x},{u},{v}"),
    ],
)
def test_a_guess_with_a_rival_is_refused_and_the_flags_give_the_right_rows(tmp_path, header, form):
    path = write(tmp_path / "tx", export(header, form))
    with pytest.raises(InputError, match=r"could be|looks less like") as error:
        read(path, "ignore")
    assert read(path, "ignore", **pasted(error)) == EDGES


def test_the_other_end_is_not_guessed_from_part_of_a_name_either(tmp_path):
    path = write(tmp_path / "tx", export("customer_id,merchant_id,ship_to", "{u},{v},{i}"))
    with pytest.raises(InputError, match="for example: --target merchant_id"):
        read(path, "ignore", source="customer_id")


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("from_address,to_address,token_address,value,user_id", "{u},{v},t{x},{w},c{y}"),
        ("from_account,to_account,amount,sender_name,receiver_name", "{u},{v},{w},n{x},n{y}"),
        ("source,target,amount,customer_id,merchant_id", "{u},{v},{w},c{x},m{y}"),
        ("source,destination,amount,customer_id", "{u},{v},{w},c{x}"),
        ("sender_id,sender_name,sender_account,receiver_id,receiver_account,amt", "{u},n{x},a{x},{v},a{y},{w}"),
        ("customer_id,customer_email,merchant_id,merchant_name,card_number,amount", "{u},e{x},{v},n{y},{x},{w}"),
        ("user_id,merchant_id,device_id,card_last4,user_agent,amount", "{u},{v},d{x},100{y},Mozilla/{k},{w}"),
        ("customer_id,merchant_name,city,amount", "{u},{v},c{x},{w}"),
        ("user_id,item_id,seller_id,price,quantity", "{u},{v},s{x},{w},{k}"),
        ("src_ip,dst_ip,bytes,packets,service", "{u},{v},{w},{x},s{y}"),
        ("from_station,to_station,amount,bike", "{u},{v},{w},b{x}"),
        ("src,dst,weight,amount", "{u},{v},{w},{x}"),
        ("customer,merchant,amount,total,discount_amount", "{u},{v},{w},{x},{y}"),
        ("payer,payee,txn_amount,unit_price,quantity", "{u},{v},{w},{x},{y}"),
        ("payer,payee,amount_btc,confirmations", "{u},{v},{w},{x}"),
        ("payer,payee,refund_amount,memo", "{u},{v},{w},m{x}"),
        ("tenant,flat,from,to,amount", "{u},{v},{day},{day},{w}"),
        ("payer,payee,Paid at,Total", "{u},{v},{day},{w}"),
        ("before.payer,before.payee,before.amount,after.payer,after.payee,after.amount", ",,,{u},{v},{w}"),
    ],
)
def test_a_guess_without_a_rival_is_made(tmp_path, header, form):
    assert read(write(tmp_path / "tx", export(header, form))) == PAYMENTS


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("total,discount_amount", "{w},{k}"),
        ("tip_amount,Subtotal,Total", "{k},{x},{w}"),
        ("cashback_value,betrag", "{k},{w}"),
        ("weight_kg,price", "{x},{w}"),
        ("weight,amount", "{x},{w}"),
        ("total_items,cost", "{x},{w}"),
        ("quantity,revenue", "{x},{w}"),
        ("amount_paid,order_total", "{x},{w}"),
    ],
)
def test_a_weight_with_a_rival_is_refused_and_the_flag_gives_the_right_rows(tmp_path, header, form):
    path = write(tmp_path / "tx", export(f"payer,payee,{header}", "{u},{v}," + form))
    with pytest.raises(WeightError, match="the weight could be") as error:
        read(path)
    assert read(path, **pasted(error)) == PAYMENTS


def test_a_clock_is_no_weight_but_sorted_amounts_are(tmp_path):
    def with_weights(weights):
        return write(tmp_path / "tx", "".join(f"{u} {v} {w}\n" for (u, v), w in zip(EDGES, weights, strict=True)))

    with pytest.raises(WeightError, match="like a clock"):
        read(with_weights([1, 2, 2, 2, 3, 3, 3, 4, 4, 5, 9, 9]))
    for weights in ([3, 5, 5, 9, 12, 20, 20, 60, 70, 80, 95, 120], [1] * 10 + [2, 3]):
        assert [weight for _, _, weight in read(with_weights(weights))] == weights


def test_a_weight_may_change_its_name_but_not_its_unit(tmp_path):
    write(tmp_path / "a", "payer,payee,amount\nann,bo,1\n")
    write(tmp_path / "b", "payer,payee,txn_amt\nbo,cy,2\n")
    assert read(tmp_path) == [("ann", "bo", 1), ("bo", "cy", 2)]
    write(tmp_path / "c", "payer,payee,amount_minor\ncy,di,300\n")
    with pytest.raises(WeightError, match="'amount_minor' where the rows before it have the weight 'amount'"):
        read(tmp_path)


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("created_at,birth_date", "{day},{old}-01-15"),
        ("dob,trans_date", "{old}-01-15,{day}"),
        ("updated_at,created_at", "2025-01-01,{day}"),
        ("date,shipped_at", "{day},2025-01-01"),
    ],
)
def test_the_time_is_that_of_the_row(tmp_path, header, form):
    path = write(tmp_path / "tx", export(f"payer,payee,{header}", "{u},{v}," + form))
    assert read(path, "ignore", since="2024-03-03", until="2024-03-06") == EDGES[2:5]


@pytest.mark.parametrize(
    ("header", "form", "likely"),
    [
        ("signup_date,created_at", "{old}-01-15,{day}", "created_at"),
        ("delivery_date,created", "{day},17093{i}0", "created"),
        ("due_date,booked", "{day},17093{i}0", "due_date"),
        ("settled_at,birth_date,shipped_on", "{day},{old}-01-15,{day}", "settled_at"),
        ("birth_date", "{old}-01-15", "birth_date"),
    ],
)
def test_a_time_with_a_rival_is_refused(tmp_path, header, form, likely):
    path = write(tmp_path / "tx", export(f"payer,payee,{header}", "{u},{v}," + form))
    with pytest.raises(OptionError, match=f"for example: --time {likely}"):
        read(path, "ignore", since="2024-03-03")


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
