"""Every form of frames that pyarrow can send, and the mistakes that its users make."""

import json
import random
import subprocess
import sys
from pathlib import Path

import pyarrow as pa
import pytest
from pyarrow import flight

from recorder import SCHEMA, TIME, Camera, frames, until

PAYLOADS = [b"", b"short", b"long enough to leave a view", bytes(range(256)) * 40]
TIMES = [-2, 0, 1_767_225_600, 5]
INTEGERS = [pa.type_for_alias(f"{u}int{bits}") for u in ("", "u") for bits in (8, 16, 32, 64)]


def batch(**columns):
    return pa.record_batch({"time": pa.array(TIMES, TIME), "data": PAYLOADS, **columns})


@pytest.mark.parametrize(
    ("kind", "scale"),
    [
        (pa.timestamp("s"), 10**9),
        (pa.timestamp("ms", "Asia/Tokyo"), 10**6),
        (pa.timestamp("us", "-05:00"), 10**3),
        (pa.timestamp("ns"), 1),
        (pa.int64(), 1),
    ],
    ids=str,
)
def test_time_in_any_unit(server, stream, kind, scale):
    server.put(stream, batch(time=pa.array(TIMES, kind)))
    assert server.read(stream)["time"] == [time * scale for time in TIMES]


@pytest.mark.parametrize("compression", [None, "lz4", "zstd"])
@pytest.mark.parametrize(
    "data",
    [
        pa.array(PAYLOADS, pa.binary()),
        pa.array(PAYLOADS, pa.large_binary()),
        pa.array(PAYLOADS, pa.binary_view()),
        pa.array([b"abc", b"def", b"ghi", b"jkl"], pa.binary(3)),
        pa.array(PAYLOADS).dictionary_encode(),
    ],
    ids=lambda data: str(data.type),
)
def test_data_in_any_layout_whole_sliced_and_empty(server, stream, data, compression):
    whole = batch(data=data)
    server.put(stream, whole, whole.slice(0, 0), whole.slice(1, 2), compression=compression)
    stored = server.read(stream)
    assert stored["data"] == data.to_pylist() + data.to_pylist()[1:3]
    assert stored["time"] == TIMES + TIMES[1:3]


@pytest.mark.parametrize("compression", ["lz4", "zstd"])
def test_compressed_bodies_of_many_blocks(server, stream, compression):
    generator = random.Random(1)
    words = [generator.randbytes(generator.randrange(1, 400)) for _ in range(200)]
    payloads = [b"".join(generator.choices(words, k=500)) for _ in range(20)]
    payloads += [generator.randbytes(300_000), bytes(500_000)]
    server.put(stream, frames(range(len(payloads)), payloads), compression=compression)
    assert server.read(stream)["data"] == payloads


@pytest.mark.parametrize("kind", INTEGERS, ids=str)
def test_flags_aux_and_seq_of_any_width(server, stream, kind):
    column = pa.array([1, None, 127, 0], kind)
    server.put(stream, batch(flags=column, aux=column, seq=column).slice(1))
    stored = server.read(stream)
    assert stored["flags"] == stored["aux"] == [0, 127, 0]
    assert stored["seq"] == [0, 1, 2]


@pytest.mark.parametrize("deltas", [False, True])
def test_dictionaries_that_grow_and_are_replaced(server, stream, deltas):
    def encoded(indices, values):
        data = pa.DictionaryArray.from_arrays(pa.array(indices, pa.int8()), values)
        time = pa.array([len(values)] * len(indices), pa.timestamp("s")).dictionary_encode()
        return pa.record_batch({"time": time, "data": data})

    batches = encoded([1, 0], [b"a", b"b"]), encoded([2], [b"a", b"b", b"c"]), encoded([0], [b"z"])
    server.put(stream, *batches, emit_dictionary_deltas=deltas)
    stored = server.read(stream)
    assert stored["data"] == [b"b", b"a", b"c", b"z"]
    assert stored["time"] == [seconds * 10**9 for seconds in (2, 2, 3, 1)]


def test_messages_with_metadata_alone(server, stream):
    writer, _ = server.open_put(stream)
    with writer:
        writer.write_metadata(b"before")
        writer.write_with_metadata(frames([1], [b"a"]), b"with")
        writer.write_metadata(b"after")
    assert server.read(stream)["data"] == [b"a"]


def test_what_is_read_can_be_written_again(server, stream):
    server.put(stream, batch())
    server.put(f"{stream} copy", server.get(stream).read_all())
    assert server.read(f"{stream} copy") == server.read(stream)


def test_a_client_that_never_reads_acknowledgements_finishes(server, stream):
    server.put(stream, *[frames([1], [b"x"])] * 20_000)
    assert server.get(stream).read_all().num_rows == 20_000


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        pytest.param(frames([2, None], [b"x", b"y"]), "time is null in row 1", id="null time"),
        pytest.param(frames([2], [None]), "data is null in row 0", id="null data"),
        pytest.param(frames([2, 3], [b"x", bytes(2 << 20)]), "(?i)block.?size", id="big frame"),
        pytest.param(frames([2], [bytes(65 << 20)]), "--max-message-size", id="big message"),
    ],
)
def test_a_bad_batch_ends_the_call_and_keeps_earlier_frames(server, stream, bad, message):
    with pytest.raises(pa.ArrowInvalid, match=message):
        server.put(stream, frames([1], [b"kept"]), bad)
    server.put(stream, frames([4], [b"next"]))
    assert server.read(stream)["data"] == [b"kept", b"next"]


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (batch().drop_columns("time"), "time"),
        (batch(time=[1.5] * 4), '"time" is (FloatingPoint|DOUBLE)'),
        (batch(flags=[0, -1, 0, 0]), "flags is -1 in row 1"),
        (batch(time=pa.array([2**40] * 4, pa.timestamp("s"))), "1677 to 2262"),
        (batch().replace_schema_metadata({"sps": b"\xff"}), '"sps" is not UTF-8'),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_what_is_wrong(server, stream, bad, message):
    with pytest.raises(pa.ArrowInvalid, match=message):
        server.put(stream, bad)


@pytest.mark.parametrize(
    "columns", [{"data": ["text"] * 4}, {"speed": [[1]] * 4}], ids=["text", "list"]
)
def test_any_other_schema_writes_a_table(server, table, columns):
    server.put(table, batch(**columns))
    assert server.sql(f"FROM {table}").to_pydict() == batch(**columns).to_pydict()


@pytest.mark.parametrize("compression", ["lz4", "zstd"])
def test_a_compression_bomb_is_refused(server, stream, compression):
    with pytest.raises(pa.ArrowInvalid, match="decompressed batch is larger"):
        server.put(stream, frames(range(200), [bytes(500_000)] * 200), compression=compression)


def test_a_second_writer_is_refused_while_the_first_goes_on(server, stream):
    camera = Camera(server, stream)
    camera.writer.write(frames([1], [b"a"]))
    until(lambda: camera.written == 1)
    with pytest.raises(pa.ArrowException, match=r"(?i)already exists"):
        server.put(stream, frames([2], [b"intruder"]))
    camera.writer.write(frames([3], [b"b"]))
    camera.close()
    assert server.read(stream)["data"] == [b"a", b"b"]


KILLED_CAMERA = """
import os, signal, sys
from pyarrow import flight
from recorder import SCHEMA, frames
client = flight.connect(sys.argv[1])
writer, acks = client.do_put(flight.FlightDescriptor.for_path(sys.argv[2]), SCHEMA)
writer.write(frames([1], [b"before"]))
acks.read()
os.kill(os.getpid(), signal.SIGKILL)
"""


def test_a_killed_camera_reconnects_at_once(server, stream):
    command = [sys.executable, "-B", "-c", KILLED_CAMERA, server.url, stream]
    assert subprocess.run(command, cwd=Path(__file__).parent).returncode == -9
    server.put(stream, frames([2], [b"after"]))
    assert server.read(stream)["data"] == [b"before", b"after"]


def test_an_idle_camera_outlasts_the_check_for_vanished_clients(server, stream):
    writer, _ = server.open_put(stream, SCHEMA, server.connect())
    with writer:
        writer.write(frames([1], [b"before"]))
        until(lambda: any(info["name"] == stream for info in server.action("stats")["streams"]))
        # Only the passing of time shows that pyarrow answers pings while no thread is calling it.
        ticket = flight.Ticket(json.dumps({"stream": stream, "follow": True}))
        with pytest.raises(flight.FlightTimedOutError):
            server.client.do_get(ticket, flight.FlightCallOptions(timeout=15)).read_all()
        writer.write(frames([2], [b"after"]))
    assert server.read(stream)["data"] == [b"before", b"after"]
