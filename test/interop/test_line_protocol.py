"""Line protocol over HTTP, against InfluxData's decoding cases and real Telegraf output."""

import base64
import gzip
import json
import time
from http.client import HTTPConnection
from urllib.parse import urlencode

import pyarrow as pa

from recorder import sample

TELEGRAF_ROWS = {
    "cpu": 248,
    "net": 176,
    "disk": 45,
    "mem": 16,
    "processes": 16,
    "diskio": 16,
    "system": 15,
    "swap": 15,
}
TYPES = {
    "float": pa.float64(),
    "int": pa.int64(),
    "uint": pa.uint64(),
    "string": pa.string(),
    "bool": pa.bool_(),
}
UNITS = {"1ns": ("ns", 1), "1µs": ("us", 10**3), "1ms": ("ms", 10**6), "1s": ("s", 10**9)}


def post(server, path, query, body, headers=None):
    connection = HTTPConnection("127.0.0.1", server.port, timeout=60)
    try:
        connection.request("POST", f"{path}?{urlencode(query)}", body, headers or {})
        response = connection.getresponse()
        return response.status, response.read()
    finally:
        connection.close()


def rows_of(table):
    at = table.schema.get_field_index("time")
    return table.set_column(at, "time", table["time"].cast(pa.int64())).to_pylist()


def quoted(name):
    return '"' + name.replace('"', '""') + '"'


def test_every_decoding_case_gives_its_point_or_a_numbered_refusal(serve, tmp_path):
    # Each case has a table of its own, and a table takes a block.
    server = serve(tmp_path / "data", "--size", "32MiB", "--block-size", "64KiB")
    cases = [
        json.loads(line) for line in sample("line-protocol-cases.jsonl").read_bytes().splitlines()
    ]
    assert len(cases) == 120
    for case in cases:
        given, expected = case["input"], case["output"]
        text, database = given["text"], given["key"]
        body = text.encode() if isinstance(text, str) else base64.b64decode(text["binary"])
        precision, unit = UNITS[given["precision"]]
        query = {"db": database, "precision": precision, "no_sync": "true"}
        sent = time.time_ns()
        status, answer = post(server, "/api/v3/write_lp", query, body)
        if "error" in expected:
            assert status == 400, text
            assert json.loads(answer)["data"][0]["line_number"] >= 1, text
            continue
        assert status == 204, (text, answer)

        (point,) = expected["result"]
        table = server.sql(f"FROM {quoted(point['name'])}", database)
        (row,) = rows_of(table)
        stored = row.pop("time")
        # The cases have a clock of their own for a line without a time.
        if stored != point["time"]:
            assert point["time"] // unit == given["defaultTime"] // unit, text
            assert stored % unit == 0, text
            assert sent - 2 * 10**9 < stored <= time.time_ns(), text
        values = {tag["key"]: tag["value"] for tag in point["tags"]}
        for field in point["fields"]:
            ((kind, value),) = field["value"].items()
            values[field["key"]] = value
            assert table[field["key"]].type == TYPES[kind], text
        assert row == values, text


def test_telegraf_output_merges_into_its_rows_in_the_ring_and_in_the_archive(sql_server):
    server, body = sql_server, sample("telegraf-metrics.lp").read_bytes()

    def contents():
        return {
            name: rows_of(server.sql(f'FROM "{name}" ORDER BY ALL', "telegraf"))
            for name in TELEGRAF_ROWS
        }

    def send_again():
        headers = {"Content-Encoding": "gzip"}
        answer = post(server, "/api/v2/write", {"bucket": "telegraf"}, gzip.compress(body), headers)
        assert answer == (204, b"")

    assert post(server, "/write", {"db": "telegraf"}, body) == (204, b"")
    first = contents()
    assert {name: len(rows) for name, rows in first.items()} == TELEGRAF_ROWS
    # Telegraf spreads a row of `system` over three lines.
    assert any(None not in row.values() for row in first["system"])

    send_again()
    assert contents() == first
    server.action("archive", database="telegraf")
    assert contents() == first
    send_again()
    assert contents() == first
