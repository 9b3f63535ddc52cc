"""Tables, written by pyarrow's DoPut and read with the JSON ticket."""

import json
from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
import pytest
from pyarrow import csv, flight

from plant import LOGS, NAMES, READINGS
from recorder import TIME, Camera, frames, sample, until


def rows(times, key=None, **columns):
    metadata = key and {"flightrec:key": json.dumps(key)}
    return pa.record_batch({"time": pa.array(times, TIME), **columns}, metadata=metadata)


def tuples(result):
    return list(zip(*(column.to_pylist() for column in result.columns), strict=True))


def test_listing_describes_tables_beside_streams(sql_server):
    listed = sql_server.client.list_flights(b'{"database": "plant"}')
    infos = {info.descriptor.path[-1].decode(): info for info in listed}
    assert sorted(infos) == NAMES
    path = flight.FlightDescriptor.for_path("plant", "readings")
    assert sql_server.client.get_schema(path).schema.equals(READINGS.schema)
    for info in infos["readings"], sql_server.client.get_flight_info(path):
        assert info.schema.equals(READINGS.schema)
        (endpoint,) = info.endpoints
        assert sql_server.client.do_get(endpoint.ticket).read_all().sort_by("time").equals(READINGS)


def test_parameters(sql_server):
    result = sql_server.sql("SELECT value FROM readings WHERE n = $n", "plant", params={"n": 3})
    assert tuples(result) == [(3.5,)]


def test_an_empty_result_has_its_columns(sql_server):
    result = sql_server.sql("SELECT * FROM readings WHERE time < '2000-01-01'", "plant")
    assert result.equals(READINGS.slice(0, 0))


def test_a_batch_of_many_blocks_comes_back_in_messages_under_4_mib(sql_server):
    assert len(LOGS.to_batches()) == 1
    batches = [chunk.data for chunk in sql_server.query("FROM logs ORDER BY time", "plant")]
    assert max(map(pa.ipc.get_record_batch_size, batches)) < 4 << 20
    assert pa.Table.from_batches(batches).equals(LOGS)


def test_an_error_says_what_is_wrong(sql_server):
    with pytest.raises(pa.ArrowInvalid, match="valeu"):
        sql_server.sql("SELECT valeu FROM readings", "plant")


def test_frames_join_a_table(sql_server):
    sql = "SELECT d.data, r.value FROM frames('door') d ASOF JOIN readings r USING (time)"
    result = sql_server.sql(f"{sql} ORDER BY d.seq", "plant")
    assert tuples(result) == [(b"open", 0.5), (b"shut!", 0.5)]


def test_without_a_key_rows_append_in_any_order(sql_server, table):
    sql_server.put(table, rows([5, 1, 5], v=[1, 2, 1]), rows([-3], v=[4]))
    assert tuples(sql_server.sql(f"SELECT v FROM {table} ORDER BY time")) == [
        (4,),
        (2,),
        (1,),
        (1,),
    ]


def test_a_key_overwrites_field_by_field_under_any_filter(sql_server, table):
    first = rows([1, 1, 2], ["host"], host=["a", "b", "a"], cpu=[10, 20, 30], mem=[1, 2, 3])
    sql_server.put(table, first, first)
    sql_server.put(table, rows([1], ["host"], host=["a"], cpu=[99]))
    select = f"SELECT host, cpu, mem FROM {table}"
    merged = [("a", 99, 1), ("b", 20, 2), ("a", 30, 3)]
    assert tuples(sql_server.sql(f"{select} ORDER BY time, host")) == merged
    assert tuples(sql_server.sql(f"{select} WHERE cpu = 10")) == []
    assert tuples(sql_server.sql(f"{select} WHERE mem = 1")) == merged[:1]
    assert tuples(sql_server.sql(f"SELECT count(*) FROM {table}")) == [(3,)]


def test_a_new_column_is_null_in_older_rows_and_types_hold(sql_server, table):
    sql_server.put(table, rows([1], level=[1.5]))
    sql_server.put(table, rows([2], note=["new"], level=pa.array([2], pa.int8())))
    sql_server.put(table, rows([3], level=pa.nulls(1)))
    result = sql_server.sql(f"SELECT * EXCLUDE (time) FROM {table} ORDER BY time")
    assert result.equals(pa.table({"level": [1.5, 2.0, None], "note": [None, "new", None]}))


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        pytest.param(rows([2, 3], n=[2.0, 2.5]), ['"n"', "DOUBLE", "BIGINT"], id="fraction"),
        pytest.param(rows([2], n=["2"]), ['"n"', "VARCHAR", "BIGINT"], id="text"),
        pytest.param(rows([2], N=[2]), ['"n"', '"N"'], id="letter case"),
        pytest.param(rows([2, None], n=[2, 3]), ["time", "null"], id="null time"),
        pytest.param(pa.record_batch({"n": [2]}), ["time"], id="no time"),
        pytest.param(rows([2], ["n"], n=[2]), ["key"], id="another key"),
        pytest.param(rows([2], note=["x" * (1 << 20)]), ["block"], id="row over a block"),
    ],
)
def test_a_refused_batch_is_explained_and_stores_nothing(sql_server, table, bad, words):
    sql_server.put(table, rows([1], n=[1]))
    with pytest.raises(pa.ArrowInvalid) as refusal:
        sql_server.put(table, bad)
    assert [word for word in words if word not in str(refusal.value)] == [], refusal.value
    assert sql_server.sql(f"FROM {table}").to_batches() == [rows([1], n=[1])]


def test_a_refused_batch_keeps_the_batches_before_it(sql_server, table):
    with pytest.raises(pa.ArrowInvalid, match="time"):
        sql_server.put(table, rows([1], n=[1]), rows([None], n=[2]), rows([3], n=[3]))
    assert tuples(sql_server.sql(f"SELECT n FROM {table}")) == [(1,)]


def test_a_name_is_a_table_or_a_stream(sql_server):
    sql_server.put(["names", "door"], frames([1], [b"x"]))
    sql_server.put(["names", "readings"], rows([1], n=[1]))
    with pytest.raises(pa.ArrowException, match="door"):
        sql_server.put(["names", "door"], rows([1], n=[1]))
    with pytest.raises(pa.ArrowException, match="readings"):
        sql_server.put(["names", "readings"], frames([1], [b"x"]))
    with pytest.raises(pa.ArrowException, match=r"Readings.*readings|readings.*Readings"):
        sql_server.put(["names", "Readings"], rows([1], n=[1]))


def test_names_that_need_quoting(sql_server):
    sql_server.put('site 1/"温度"', rows([1], **{"a.b; --": [1], "select": [2]}))
    result = sql_server.sql('SELECT "a.b; --", "select" FROM "site 1/""温度"""')
    assert result.to_pylist() == [{"a.b; --": 1, "select": 2}]


def test_acknowledged_rows_are_visible_and_then_durable(sql_server, table):
    batch = rows([1, 2, 3], n=[1, 2, 3])
    sender = Camera(sql_server, table, batch.schema)
    for total in 3, 6:
        sender.writer.write(batch)
        until(lambda total=total: sender.written == total)
        assert tuples(sql_server.sql(f"SELECT count(*) FROM {table}")) == [(total,)]
    sender.flush()
    until(lambda: sender.durable == 6)
    sender.close()


def test_acknowledged_rows_outlive_a_killed_server(serve, tmp_path):
    flags = "--size", "16MiB", "--block-size", "256KiB"
    server = serve(tmp_path / "data", *flags)
    sender = Camera(server, "readings", READINGS.schema)
    sender.writer.write(READINGS)
    until(lambda: sender.written == READINGS.num_rows)
    server.kill()
    server = serve(tmp_path / "data", *flags)
    server.put("readings", READINGS.slice(20))
    assert server.sql("FROM readings ORDER BY time").equals(READINGS)


def test_several_senders_each_count_their_own_rows(sql_server, table):
    def send(number):
        batches = [
            rows([n] * (number + 1), **{f"s{number}": [n] * (number + 1)}) for n in range(50)
        ]
        sender = Camera(sql_server, table, batches[0].schema)
        for batch in batches:
            sender.writer.write(batch)
        sender.close()
        return sender.written, sender.durable

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(send, range(4))) == [(50, 50), (100, 100), (150, 150), (200, 200)]
    totals = sql_server.sql(f"SELECT count(*), sum(s0), sum(s1), sum(s2), sum(s3) FROM {table}")
    assert tuples(totals) == [(500, 1225, 2450, 3675, 4900)]


def test_real_trades_give_their_known_answers(sql_server):
    # It is finance/btc_trades.csv of github.com/questdb/sample-datasets.
    path = sample("btc-trades.csv")
    trades = csv.read_csv(path)
    sql_server.put("trades", *trades.to_batches(max_chunksize=1000))
    totals = sql_server.sql(
        "SELECT count(*), count(*) FILTER (side = 'buy'), count(*) FILTER (side = 'sell'),"
        " max(price) FROM trades"
    )
    assert tuples(totals) == [(5882, 3465, 2417, 25828.51)]
    order = [(name, "ascending") for name in trades.column_names]
    assert sql_server.sql("FROM trades ORDER BY ALL").equals(trades.sort_by(order))
