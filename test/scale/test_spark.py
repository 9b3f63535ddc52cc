"""examples/spark/daily.py, run as a user runs it, must give the answer that our SQL gives."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack

import pyarrow as pa
import pytest

from recorder import ROOT, TIME, Server
from seaweed import BUCKET, Seaweed

START, DAY = 20_454 * 86_400 * 10**9, 86_400 * 10**9
SENSORS, DAYS, EACH_DAY = 50_000, 5, 4
SINCE = "2026-01-02"
OURS = f"""
    SELECT time::DATE::VARCHAR AS date, site, count(*) AS readings,
        count(DISTINCT sensor) AS sensors, sum(value) AS total, max(epoch_ns(time)) AS last_ns
    FROM readings WHERE time >= '{SINCE}' GROUP BY ALL ORDER BY ALL
"""


def readings(turn, sensors, **more):
    """Values are quarters, so their sum is exact in any order."""
    columns = {
        "time": pa.array([START + turn * DAY // EACH_DAY + sensor for sensor in sensors], TIME),
        "sensor": [f"sensor {sensor}" for sensor in sensors],
        "site": [f"site {sensor % 7}" for sensor in sensors],
        "value": [(sensor * 31 + turn + len(more)) % 400 / 4 for sensor in sensors],
        **{name: pa.repeat(value, len(sensors)) for name, value in more.items()},
    }
    return pa.record_batch(columns, metadata={"flightrec:key": '["sensor"]'})


def fill(writers):
    """The log gets overwrites, new columns, a compaction, a checkpoint and commits after it."""
    for turn in range(DAYS * EACH_DAY):
        writer = writers[turn % len(writers)]
        writer.put("readings", readings(turn, range(SENSORS)))
        writer.action("archive")
    first, last = writers[0], writers[-1]
    odd = {"serial no.": pa.scalar(2**64 - 1, pa.uint64()), "place": pa.scalar({"x y": [1.5]})}
    first.put("readings", readings(5, range(0, SENSORS, 3), **odd))
    first.action("archive")
    first.action("compact")
    last.sql("DELETE FROM readings WHERE site = 'site 3' AND value > 50")
    last.put("readings", readings(9, range(SENSORS - 10, SENSORS + 10), late=pa.scalar(True)))
    last.action("archive")


@pytest.mark.parametrize("place", ["folder", "s3"])
def test_spark_gives_our_answer(place, tmp_path):
    with ExitStack() as cleanup:
        if place == "s3":
            s3 = Seaweed(tmp_path)
            cleanup.callback(s3.kill)
            s3.start()
            names, flags = ["a", "b"], [*s3.flags("fleet"), "--archive-grace", "0s"]
            table = [f"s3a://{BUCKET}/fleet/default/readings", "--endpoint", s3.endpoint]
        else:
            names, flags, table = ["a"], [], [tmp_path / "a/archive/default/readings"]
        writers = []
        for name in names:
            writers.append(Server(tmp_path / name, "--size", "128MiB", *flags))
            cleanup.callback(writers[-1].kill)
        fill(writers)

        spark = subprocess.run(
            [sys.executable, "-B", ROOT / "examples/spark/daily.py", *table, "--since", SINCE],
            cwd=tmp_path,
            env={**os.environ, "SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable},
            capture_output=True,
            text=True,
        )
        assert spark.returncode == 0, spark.stderr
        ours = writers[0].sql(OURS).to_pylist()
        assert len(ours) == (DAYS - 1) * 7
        assert [json.loads(line) for line in spark.stdout.splitlines()] == ours
