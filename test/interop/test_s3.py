"""The archive on a real S3 server: outages, large files, and several servers on one bucket."""

import random
import threading
from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
import pytest
from deltalake import DeltaTable

from recorder import Camera, frames, until
from seaweed import BUCKET
from test_tables import rows, tuples

SMALL = ["--size", "16MiB", "--block-size", "256KiB"]
TOTALS = "SELECT count(*), count(DISTINCT n), min(n), max(n) FROM {}"


def delta_rows(s3, path):
    return DeltaTable(
        f"s3://{BUCKET}/{path}", storage_options=s3.storage_options
    ).to_pyarrow_table()


def test_a_large_file_goes_up_in_parts_and_comes_back_whole(s3, serve, tmp_path):
    noise = random.Random(1)
    sent = rows(range(20_000), data=[noise.randbytes(1000) for _ in range(20_000)], n=range(20_000))
    writer = serve(tmp_path / "writer", "--size", "128MiB", *s3.flags("large"))
    writer.put("blobs", sent)
    writer.action("archive")

    (key,) = [key for key in s3.keys("large") if key.endswith(".parquet")]
    with s3.files.open_input_stream(key) as stream:
        # The tag of an upload in parts ends in their number.
        assert stream.metadata()["ETag"].strip(b'"').endswith(b"-3")
    reader = serve(tmp_path / "reader", *SMALL, "--role", "reader", *s3.flags("large"))
    assert reader.sql("FROM blobs ORDER BY time").equals(pa.table(sent))


def test_two_writers_and_a_reader_agree(s3, serve, tmp_path):
    flags = [*SMALL, *s3.flags("shared")]
    writers = [serve(tmp_path / name, *flags) for name in "ab"]
    reader = serve(tmp_path / "reader", "--role", "reader", *flags)
    rounds, each = 10, 100
    together = threading.Barrier(2, timeout=120)

    def work(side):
        for turn in range(rounds):
            own = range((2 * turn + side) * each, (2 * turn + side + 1) * each)
            both = range(turn * each, (turn + 1) * each)
            writers[side].put("events", rows(own, n=own))
            # Both send the same keys and times, each with a field of its own.
            writers[side].put("state", rows(both, ["n"], n=both, **{"ab"[side]: [1] * each}))
            together.wait()
            writers[side].action("archive")
            if turn % 4 == 3:
                writers[side].action("compact")

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(work, range(2)))

    total = rounds * each
    for server in *writers, reader:
        assert tuples(server.sql(TOTALS.format("events"))) == [
            (2 * total, 2 * total, 0, 2 * total - 1)
        ]
        merged = server.sql("SELECT count(*), count(DISTINCT n), sum(a), sum(b) FROM state")
        assert tuples(merged) == [(total,) * 4]
    assert delta_rows(s3, "shared/default/events").num_rows == 2 * total
    assert delta_rows(s3, "shared/default/state").num_rows == total

    writers[0].sql("DELETE FROM events WHERE n % 2 = 0")
    for server in *writers, reader:
        assert tuples(server.sql("SELECT count(*) FROM events")) == [(total,)]
    for server in writers:
        assert server.action("verify")["damage"] == []
    with pytest.raises(pa.ArrowException, match="reader"):
        reader.put("events", rows([0], n=[0]))


def test_while_s3_is_down_senders_wait_cameras_record_and_nothing_is_lost(s3, serve, tmp_path):
    flags = [*SMALL, "--archive-size", "1MiB", "--sync-interval", "50ms", *s3.flags("outage")]
    server = serve(tmp_path / "data", *flags)
    each, padding = 100, ["x" * 1000] * 100

    def batch(first):
        return rows(range(first, first + each), n=range(first, first + each), padding=padding)

    sender, camera = Camera(server, "log", batch(0).schema), Camera(server, "door")
    # More rows than the ring holds, so the sender cannot finish during the outage.
    lap = (16 << 20) // 1000
    sent, goal = 0, None

    def has_all():
        return sender.written == sent or not sender.listener.is_alive()

    def send():
        nonlocal sent
        while goal is None or sent < goal:
            sender.writer.write(batch(sent))
            sent += each
            until(has_all, timeout=240)
        sender.close()

    def film(count):
        first = camera.written
        for at in range(first, first + count):
            camera.writer.write(frames([at], [at.to_bytes(4, "big") * 8192]))
        until(lambda: camera.durable == first + count)

    def archived():
        return server.table_info("log")["archived"]["rows"]

    with ThreadPoolExecutor(1) as pool:
        sending = pool.submit(send)
        try:
            until(lambda: sender.written > 0 and archived() > 0)
            s3.kill()
            try:
                goal = sender.written + lap
                until(lambda: server.action("stats")["archive"].get("error"))

                def sender_waits_through_a_lap_of_the_camera():
                    before = sender.written
                    film(512)
                    return sender.written == before

                until(sender_waits_through_a_lap_of_the_camera)
                assert not sending.done()
                assert server.table_info("log")["rows"] >= sender.written
            finally:
                s3.start()
            sending.result(timeout=180)
        except BaseException:
            # Or the pool would wait for a sender that may never end.
            server.kill()
            raise

    film(1)
    camera.close()
    recorded = server.read("door")
    assert recorded["time"] == list(range(recorded["time"][0], camera.written))
    assert recorded["data"] == [at.to_bytes(4, "big") * 8192 for at in recorded["time"]]

    assert tuples(server.sql(TOTALS.format("log"))) == [(sent, sent, 0, sent - 1)]
    server.action("archive")
    assert sorted(delta_rows(s3, "outage/default/log")["n"].to_pylist()) == list(range(sent))
    assert not server.action("stats")["archive"].get("error")
    assert server.action("verify")["damage"] == []
