"""influxdb3-python: its queries are a DoGet with a JSON ticket, and its writes are HTTP."""

import re

import pytest
from influxdb_client_3 import InfluxDBClient3, Point
from influxdb_client_3.exceptions import InfluxDB3ClientQueryError, InfluxDBError

from plant import LOGS, NAMES, READINGS, START


@pytest.fixture
def client(sql_server):
    host = f"http://127.0.0.1:{sql_server.port}"
    with InfluxDBClient3(host=host, database="plant", token="anything") as opened:
        yield opened


def test_a_query_in_each_mode(client):
    sql = "SELECT * FROM readings ORDER BY time"
    assert client.query(sql).equals(READINGS)
    assert client.query(sql, mode="schema").equals(READINGS.schema)
    assert client.query(sql, mode="reader").read_all().equals(READINGS)
    assert client.query(sql, mode="pandas")["time"][0] == START


def test_a_query_names_another_database(client):
    assert client.query("SELECT pallets FROM readings", database="depot")[0].to_pylist() == [7]


def test_listing(client):
    assert {"default", "depot", "plant"} <= set(client.query("SHOW DATABASES")[0].to_pylist())
    assert client.query("SHOW TABLES")[0].to_pylist() == NAMES
    columns = client.query(
        "SELECT column_name FROM information_schema.columns"
        " WHERE table_schema = 'iox' AND table_name = $table ORDER BY ordinal_position",
        query_parameters={"table": "readings"},
    )
    assert columns[0].to_pylist() == READINGS.column_names


def test_writing_with_sql(client, table):
    client.query(f"CREATE TABLE {table} (time TIMESTAMP, level DOUBLE)", database="influx")
    insert = f"INSERT INTO {table} VALUES ($time, $level)"
    client.query(insert, database="influx", query_parameters={"level": 2, "time": str(START)})
    stored = client.query(f"SELECT * FROM {table}", database="influx")
    assert stored.to_pylist() == [{"time": START, "level": 2}]


def test_parameters(client):
    result = client.query(
        "SELECT n FROM readings WHERE time >= $since AND sensor = $sensor AND value < $top"
        " ORDER BY n",
        query_parameters={"top": 6.75, "sensor": "a", "since": "2026-01-01T02:00:10+02:00"},
    )
    assert result["n"].to_pylist() == [2, 4, 6]
    values = {"a": 2**53 + 1, "b": 0.1, "c": "it's", "d": True, "e": None}
    echo = "SELECT $a AS a, $b AS b, $c AS c, $d AS d, $e AS e"
    assert client.query(echo, query_parameters=values).to_pylist() == [values]


def test_an_empty_result_has_its_columns(client):
    assert client.query("SELECT * FROM readings WHERE n < 0").equals(READINGS.slice(0, 0))


def test_a_result_over_16_mib(client):
    assert client.query("SELECT * FROM logs ORDER BY time").equals(LOGS)


@pytest.mark.parametrize(
    ("sql", "language", "message"),
    [
        ("SELECT valeu FROM readings", "sql", "valeu"),
        ("SELECT $unbound", "sql", "(?i)unbound|parameter"),
        ("SELECT * FROM readings", "influxql", "(?i)influxql"),
    ],
)
def test_an_error_says_what_is_wrong(client, sql, language, message):
    with pytest.raises(InfluxDB3ClientQueryError, match=message):
        client.query(sql, language=language)


@pytest.mark.parametrize("use_v2_api", [True, False])
def test_line_protocol_goes_to_the_url_that_answers_queries(sql_server, table, use_v2_api):
    with InfluxDBClient3(
        host=f"http://127.0.0.1:{sql_server.port}",
        database="influx",
        token="anything",
        enable_gzip=True,
        write_use_v2_api=use_v2_api,
    ) as client:
        assert re.match(r"\d+\.\d+", client.get_server_version())
        client.write(Point(table).tag("room", "a b").field("n", 2**53 + 1).time(START))
        with pytest.raises(InfluxDBError, match="line 2: ") as refusal:
            client.write([f"{table},room=c n=2i 1", f"{table} n="])
        if not use_v2_api:
            assert [line.line_number for line in refusal.value.line_errors] == [2]
        rows = client.query(f'SELECT time, room, n FROM "{table}" ORDER BY time').to_pylist()
    assert [row["room"] for row in rows] == ["c", "a b"]
    assert rows[1] == {"time": START, "room": "a b", "n": 2**53 + 1}
