"""Python's deltalake must find the rows of our SQL in the archive, in a folder and on S3."""

import operator
import os
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import pyarrow as pa
import pyarrow.dataset as ds
import pytest
from deltalake import DeltaTable, QueryBuilder

from recorder import TIME, Server, until
from seaweed import BUCKET
from test_tables import rows
from test_types import COLUMNS

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
DAY = 86_400 * 10**9
START = 20_454 * DAY
PLACE = pa.struct([("x y", pa.float64()), ("tags", pa.list_(pa.utf8())), ("n", pa.uint64())])
# Delta's name for each column that cannot keep its own.
RENAMED = {"temp (°C)": "temp__°C_", "a.b": "a_b", "a b": "a_b_2", "time_ns": "time_ns_2"}


class Archive:
    def __init__(self, server, root, options):
        self.server, self.root, self.options = server, root, options

    def delta(self, table):
        return DeltaTable(f"{self.root}/default/{table}", storage_options=self.options)

    def add(self, table, batch):
        self.server.put(table, batch)
        self.server.action("archive", table=table)


@pytest.fixture(scope="module", params=["folder", "s3"])
def archive(request, tmp_path_factory):
    data = tmp_path_factory.mktemp("store") / "data"
    flags = ["--size", "16MiB", "--block-size", "256KiB", "--archive-grace", "0s"]
    if request.param == "s3":
        s3 = request.getfixturevalue("s3")
        server = Server(data, *flags, *s3.flags("delta"))
        place = Archive(server, f"s3://{BUCKET}/delta", s3.storage_options)
        place.names = lambda folder: map(os.path.basename, s3.keys(f"delta/{folder}"))
    else:
        server = Server(data, *flags)
        place = Archive(server, data / "archive", None)
        place.names = lambda folder: os.listdir(data / "archive" / folder)
    try:
        yield place
        assert server.action("verify")["damage"] == []
        server.stop()
    finally:
        server.kill()


def query(delta, sql):
    """By deltalake's other reader, DataFusion, which skips files by its own reading of the log."""
    return pa.table(QueryBuilder().register("t", delta).execute(sql).read_all())


def readings(numbers, **more):
    columns = {
        "id": pa.array(numbers, pa.int64()),
        "temp (°C)": [n / 10 if n % 5 else None for n in numbers],
        "a.b": [f"dot {n}" for n in numbers],
        "a b": [f"space {n}" for n in numbers],
        "time_ns": [f"not the time {n}" for n in numbers],
        "温度": pa.array([2**64 - 1 - n for n in numbers], pa.uint64()),
        "place": pa.array([{"x y": n, "tags": ["a", None], "n": 2**63} for n in numbers], PLACE),
        "pairs": pa.array([[("n", n)] for n in numbers], pa.map_(pa.utf8(), pa.int64())),
    }
    return rows([START + n % 3 * DAY + n * 1001 for n in numbers], ["id"], **columns, **more)


def as_delta_has_it(row):
    time = row.pop("time")
    moment = EPOCH + timedelta(microseconds=time // 1000)
    row = {RENAMED.get(name, name): value for name, value in row.items()}
    if row["place"]:
        row["place"]["x_y"] = row["place"].pop("x y")
    return {**row, "time": moment, "time_ns": time, "date": moment.date()}


def test_it_reads_our_rows_after_each_kind_of_change(archive):
    server = archive.server

    def agree(count):
        ours = server.sql("SELECT * REPLACE (epoch_ns(time) AS time) FROM plant ORDER BY id")
        assert ours.num_rows == count
        expected = [as_delta_has_it(row) for row in ours.to_pylist()]
        delta = archive.delta("plant")
        for theirs in delta.to_pyarrow_table(), query(delta, "SELECT * FROM t"):
            assert sorted(theirs.to_pylist(), key=lambda row: row["id"]) == expected
        return delta

    archive.add("plant", readings(range(30)))
    agree(30)

    archive.add("plant", readings(range(25, 60), added=pa.array(range(35), pa.uint32())))
    archive.add("plant", rows([START], ["id"], id=[0], **{"a b": ["overwritten"]}))
    assert len(agree(60).file_uris()) > 3

    server.action("compact", table="plant")
    assert len(agree(60).file_uris()) == 3

    server.sql("DELETE FROM plant WHERE id % 4 = 1")
    agree(45)

    # A delete's history is dropped, so from here on only a checkpoint tells of the earlier files.
    until(lambda: f"{0:020}.json" not in archive.names("default/plant/_delta_log"))
    assert "_last_checkpoint" in archive.names("default/plant/_delta_log")
    agree(45)
    archive.add("plant", readings([60]))
    agree(46)


def test_it_reads_a_column_of_every_type(archive):
    sent = {name: pair[0] for name, pair in COLUMNS.items()}
    archive.add("types", rows(range(5), **sent))
    theirs = archive.delta("types").to_pyarrow_table().sort_by("time_ns")
    for name, (_, ours) in COLUMNS.items():
        if pa.types.is_timestamp(ours.type):
            name, ours = f"{name}_ns", ours.cast(pa.int64())
        elif pa.types.is_time(ours.type) or pa.types.is_duration(ours.type):
            ours = ours.cast(pa.int64())
        elif name == "nested":
            fields = [("tags", pa.list_(pa.utf8())), ("at", pa.int64())]
            ours = ours.cast(pa.list_(pa.struct(fields)))
        elif name == "struct":
            ours = ours.view(pa.struct([("x", pa.float64()), ('a_"name"', pa.utf8())]))
        assert theirs[name].to_pylist() == ours.to_pylist(), name


# Each pair is one file's, so each value is a bound in the log. Rounding any inwards loses its row.
EDGES = {
    "time": pa.array([-1001, -1, 999_999, 1_000_001, START + 1999, START + DAY - 1], TIME),
    "big": pa.array([-(2**63), -(2**53) - 1, 2**53 + 1, 2**53 + 3, 2**63 - 2, 2**63 - 1]),
    "huge": pa.array([0, 2**53 + 1, 2**63 + 1, 2**63 + 3, 2**64 - 2, 2**64 - 1], pa.uint64()),
    "single": pa.array([0.1, 0.3, 16_777_216.0, 3e38, -1e-45, None], pa.float32()),
    "real": pa.array([0.1 + 0.2, 1e300, float("-inf"), 5e-324, 1.0, float("inf")]),
    "money": pa.array(
        [Decimal(f"{n}.000000000000000001") for n in (-(10**19), -1, 0, 1, 10**18, 10**19)],
        pa.decimal128(38, 18),
    ),
    "word": pa.array(["", 'a"\\\n', "z" * 100, "z" * 100 + "!", "\uffff", "🌡"]),
    "flag": pa.array([True, True, False, None, True, False]),
    "day": pa.array([date(1, 1, 1), date(1969, 12, 31), None, None, *[date(9999, 12, 31)] * 2]),
}
COMPARISONS = {"=": operator.eq, "<=": operator.le, ">=": operator.ge}


def literal(value, kind):
    if pa.types.is_timestamp(kind):
        return f"arrow_cast('{value.isoformat()}', 'Timestamp(Microsecond, Some(\"UTC\"))')"
    if pa.types.is_decimal(kind):
        return f"CAST('{value:f}' AS DECIMAL({kind.precision}, {kind.scale}))"
    names = {
        "int64": "BIGINT",
        "float": "FLOAT",
        "double": "DOUBLE",
        "date32[day]": "DATE",
        "bool": "BOOLEAN",
    }
    return f"CAST('{value}' AS {names.get(str(kind), 'VARCHAR')})"


def test_its_filters_lose_no_row_to_our_statistics(archive):
    sent = pa.record_batch({**EDGES, "id": range(6)})
    archive.add("edges", sent.slice(0, 2))
    for first in 2, 4:
        archive.add("edges", sent.slice(first, 2).append_column("later", pa.array([first, 9])))
    delta = archive.delta("edges")
    whole, dataset = delta.to_pyarrow_table().sort_by("id"), delta.to_pyarrow_dataset()
    assert whole.num_rows == 6
    assert len(list(dataset.get_fragments(ds.field("id") == 3))) == 1

    lost = []
    for name in [*EDGES, "later", "time_ns", "date"]:
        values, kind = whole[name].to_pylist(), whole[name].type
        for value in set(values) - {None}:
            for sign, holds in COMPARISONS.items():
                ids = [at for at, own in enumerate(values) if own is not None and holds(own, value)]
                condition = holds(ds.field(name), pa.scalar(value, kind))
                sql = f'SELECT id FROM t WHERE "{name}" {sign} {literal(value, kind)}'
                found = {"pyarrow": dataset.to_table(["id"], condition), "SQL": query(delta, sql)}
                lost += [
                    f"{reader}: {name} {sign} {value!r}"
                    for reader, result in found.items()
                    if sorted(result["id"].to_pylist()) != ids
                ]
        nulls = dataset.to_table(["id"], ds.field(name).is_null())
        assert nulls.num_rows == values.count(None), name
    assert lost == []
