"""Reads, listings and actions, as pyarrow sees them."""

import json
import re
import subprocess
import sys

import pyarrow as pa
import pytest
from pyarrow import flight

from recorder import ROOT, TIME, Camera, frames, run_flightrec, until

READ_SCHEMA = pa.schema(
    pa.field(name, kind, nullable=False)
    for name, kind in [
        ("time", TIME),
        ("seq", pa.uint64()),
        ("flags", pa.uint32()),
        ("aux", pa.int64()),
        ("data", pa.binary()),
    ]
)


def test_a_listing_leads_to_the_frames_with_one_schema_throughout(server):
    descriptor = flight.FlightDescriptor.for_path("site", "温度")
    batch = frames([1, 2], [b"ab", b"c"])
    writer, _ = server.client.do_put(descriptor, batch.schema)
    with writer:
        writer.write(batch)

    (listed,) = server.client.list_flights(b'{"database": "site"}')
    in_site = flight.FlightCallOptions(headers=[(b"database", b"site")])
    info = server.client.get_flight_info(flight.FlightDescriptor.for_path("温度"), in_site)
    assert listed == info
    assert (info.descriptor, info.total_records, info.total_bytes) == (descriptor, 2, 3)
    (endpoint,) = info.endpoints
    assert endpoint.locations == []
    table = server.client.do_get(endpoint.ticket).read_all()
    table.validate(full=True)
    assert table["data"].to_pylist() == [b"ab", b"c"]
    assert table.schema == info.schema == server.client.get_schema(descriptor).schema == READ_SCHEMA


def test_an_empty_range_is_an_empty_table(server, stream):
    server.put(stream, frames([1], [b"a"]))
    assert server.get(stream, to=0).read_all() == READ_SCHEMA.empty_table()


def test_batches_carry_their_segments_metadata_and_gaps(server, stream):
    server.put(stream, frames([1, 2, 3], [b"x"] * 3).replace_schema_metadata({"fps": "30"}))
    server.put(stream, frames([4], [b"x"]))
    assert server.action("delete", stream=stream, **{"from": 2, "to": 3}) == {"deleted": 1}
    notes = [json.loads(chunk.app_metadata.to_pybytes()) for chunk in server.get(stream)]
    assert notes == [
        {"metadata": {"fps": "30"}},
        {"gap": {"from_seq": 1, "to_seq": 2, "reason": "deleted"}},
        {"metadata": {}},
    ]


def test_mistakes_raise_pythons_own_kinds_of_error(server):
    with pytest.raises(KeyError, match="absent"):
        server.get("absent")
    with pytest.raises(KeyError, match="absent"):
        server.client.get_flight_info(flight.FlightDescriptor.for_path("absent"))
    with pytest.raises(ValueError, match='unknown key "form"'):
        server.get("absent", form=1)
    with pytest.raises(ValueError, match="must be a JSON object"):
        server.client.do_get(flight.Ticket(b"door"))
    with pytest.raises(NotImplementedError, match="The actions are segments"):
        server.action("explode")


def test_a_cancelled_follower_is_freed(server, stream):
    server.put(stream, frames([1], [b"a"]))
    reader = server.get(stream, follow=True)
    reader.read_chunk()
    assert server.action("stats")["readers"] == 1
    reader.cancel()
    until(lambda: server.action("stats")["readers"] == 0)


def test_every_listed_action_runs(server, stream):
    server.put(stream, frames([1, 2], [b"a", b"b"]))
    ran = set()

    def action(name, /, **body):
        ran.add(name)
        return server.action(name, **body)

    first = {"stream": stream, "from": 1, "to": "1970-01-01T00:00:00.000000002Z"}
    hold = action("hold", expires="1h", **first)
    assert action("holds", stream=stream) == {"holds": [hold]}
    assert action("release", id=hold["id"]) == {}
    assert action("delete", **first) == {"deleted": 1}
    assert [span["first_seq"] for span in action("segments", stream=stream)["segments"]] == [1]
    assert action("policy", stream=stream, max_age="7d")["effective"]["max_age"] == "7d"
    server.sql("INSERT INTO ticks (time, v) VALUES ('2026-01-01T00:00:30Z', 1)")
    assert action("archive", table="ticks") == {"rows": 1, "files": 1}
    assert action("compact", table="ticks") == {"files_before": 1, "files_after": 1}
    query = "SELECT $from AS time, count(*) AS n FROM ticks WHERE time >= $from AND time < $to"
    action("save_rollup", name="counts", query=query, target="counts", every="1m")
    assert [rollup["name"] for rollup in action("rollups")["rollups"]] == ["counts"]
    minute = {"from": "2026-01-01T00:00:00Z", "to": "2026-01-01T00:01:00Z"}
    assert action("run_rollup", name="counts", **minute)["rows"] == 1
    assert minute["from"] in [
        run["from"] for run in action("rollup_history", name="counts")["runs"]
    ]
    assert action("remove_rollup", name="counts") == {}
    assert action("resize", size="130MiB") == {"size": 130 << 20}
    assert action("stats")["health"] == {"ok": True}
    assert action("verify")["damage"] == []
    copy = action("backup", name="copy")["path"]
    assert run_flightrec("verify", "--data", copy).returncode == 0
    # Flight's and Flight SQL's own actions are capitalised. The tests in go/ run those.
    assert ran == {each.type for each in server.client.list_actions() if each.type.islower()}


def test_sigterm_acknowledges_an_open_camera_and_tells_it_to_retry(serve, tmp_path):
    server = serve(tmp_path / "data", "--size", "64MiB", "--sync-interval", "1h")
    camera = Camera(server, "door")
    camera.writer.write(frames([1], [b"a"]))
    until(lambda: camera.written == 1)
    follower = server.get("door", follow=True)
    assert camera.durable == 0
    server.stop()
    for end in camera.close, follower.read_all:
        with pytest.raises(flight.FlightUnavailableError, match="shutting down"):
            end()
    assert camera.durable == 1


def test_the_example_in_the_docs_prints_what_they_say(server):
    page = (ROOT / "docs/flight.md").read_text()
    code, output = re.search(r"```python\n(.*?)```.*?```text\n(.*?)```", page, re.S).groups()
    code = code.replace("grpc://127.0.0.1:8815", server.url)
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == output
