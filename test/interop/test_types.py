"""Every common Arrow type, written by pyarrow's DoPut and read back by SQL from both tiers."""

import uuid
from datetime import date, time
from decimal import Decimal

import pyarrow as pa
import pytest

from recorder import TIME

TEXT = ["", None, "温度 🌡", "a\0b", "longer than a view holds in place"]
BYTES = [b"", None, b"\xff\0", b"x", bytes(range(256))]
DAYS = [date(1970, 1, 1), None, date(1969, 12, 31), date(9999, 12, 31), date(1, 1, 1)]
TICKS = [0, None, -1, 1_767_225_600, 7]
LISTS = [[1, None], None, [], [3], [4, 5, 6]]
LIST = pa.list_(pa.int32())
POINT = pa.struct([("x", pa.float64()), ('a "name"', pa.utf8())])
POINTS = [{"x": 1.5, 'a "name"': "p"}, None, {}, {"x": -2.0}, {'a "name"': ""}]
WORDS = pa.dictionary(pa.int8(), pa.utf8())


def same(values, kind):
    return pa.array(values, kind), pa.array(values, kind)


def becomes(values, sent, stored):
    return pa.array(values, sent), pa.array(values, stored)


def scaled(values, sent, stored, scale):
    return pa.array(values, sent), pa.array([v and v * scale for v in values], stored)


def integers(bits):
    top = 2 ** (bits - 1)
    return {
        f"int{bits}": same([-top, None, top - 1, 0, -1], pa.type_for_alias(f"int{bits}")),
        f"uint{bits}": same([0, None, 2 * top - 1, top, 1], pa.type_for_alias(f"uint{bits}")),
    }


def decimals(kind, precision, scale):
    top = Decimal(f"{'9' * precision}e-{scale}")
    values = [top, None, top.copy_negate(), Decimal(0), Decimal(f"-1e-{scale}")]
    return becomes(values, kind(precision, scale), pa.decimal128(precision, scale))


IDS = [value and uuid.UUID(int=value).bytes for value in (1, None, 2, 3, 2**128 - 1)]
CLOCKS = [time(0), None, time(23, 59, 59), time(12), time(0, 0, 1)]
FINE_CLOCKS = [*CLOCKS[:4], time(23, 59, 59, 999_999)]
NESTED = [[{"tags": ["a", None], "at": 1}], None, [None, {"tags": None}], [], [{"tags": []}]]

# What is sent, and what SQL gives back. Each has five rows.
COLUMNS = {
    "bool": same([True, None, False, True, True], pa.bool_()),
    **integers(8),
    **integers(16),
    **integers(32),
    **integers(64),
    "float16": (
        pa.array([0.5, None, -2.0, 65504.0, 2.0**-24], pa.float32()).cast(pa.float16()),
        pa.array([0.5, None, -2.0, 65504.0, 2.0**-24], pa.float32()),
    ),
    "float32": same([0.1, None, float("inf"), -3e38, 1e-45], pa.float32()),
    "float64": same([0.1, None, float("-inf"), 1.7e308, 5e-324], pa.float64()),
    "decimal_of_4": decimals(pa.decimal128, 4, 1),
    "decimal32": decimals(pa.decimal32, 9, 2),
    "decimal64": decimals(pa.decimal64, 18, 18),
    "decimal128": decimals(pa.decimal128, 38, 10),
    "decimal256": decimals(pa.decimal256, 38, 0),
    "utf8": same(TEXT, pa.utf8()),
    "large_utf8": becomes(TEXT, pa.large_utf8(), pa.utf8()),
    "utf8_view": becomes(TEXT, pa.string_view(), pa.utf8()),
    "binary": same(BYTES, pa.binary()),
    "large_binary": becomes(BYTES, pa.large_binary(), pa.binary()),
    "binary_view": becomes(BYTES, pa.binary_view(), pa.binary()),
    "fixed_binary": becomes(IDS, pa.binary(16), pa.binary()),
    "extension": becomes(IDS, pa.uuid(), pa.binary()),
    "date32": same(DAYS, pa.date32()),
    "date64": becomes(DAYS, pa.date64(), pa.date32()),
    "time_s": becomes(CLOCKS, pa.time32("s"), pa.time64("us")),
    "time_ms": becomes(CLOCKS, pa.time32("ms"), pa.time64("us")),
    "time_us": same(FINE_CLOCKS, pa.time64("us")),
    "time_in_ns": becomes(FINE_CLOCKS, pa.time64("ns"), pa.time64("us")),
    "timestamp_s": scaled(TICKS, pa.timestamp("s"), TIME, 10**9),
    "timestamp_ms": scaled(TICKS, pa.timestamp("ms", "Asia/Tokyo"), TIME, 10**6),
    "timestamp_us": scaled(TICKS, pa.timestamp("us", "-05:00"), TIME, 10**3),
    "timestamp_ns": same([1, None, -1, 1_767_225_600_123_456_789, 9 * 10**18], TIME),
    "duration_s": scaled(TICKS, pa.duration("s"), pa.duration("ns"), 10**9),
    "duration_us": scaled(TICKS, pa.duration("us"), pa.duration("ns"), 10**3),
    "dictionary": becomes(TEXT, WORDS, pa.utf8()),
    "dictionary_of_numbers": (pa.array(TICKS).dictionary_encode(), pa.array(TICKS)),
    "run_end": becomes(
        ["a", "a", None, "b", "b"], pa.run_end_encoded(pa.int32(), pa.utf8()), pa.utf8()
    ),
    "list": same(LISTS, LIST),
    "large_list": becomes(LISTS, pa.large_list(pa.int32()), LIST),
    "list_view": becomes(LISTS, pa.list_view(pa.int32()), LIST),
    "fixed_list": becomes([[1, 2], None, [3, None], [5, 6], [7, 8]], pa.list_(pa.int32(), 2), LIST),
    "list_of_lists": same([LISTS, None, [], [None], LISTS[2:]], pa.list_(LIST)),
    "list_of_words": becomes([TEXT, None, [], ["a"], TEXT], pa.list_(WORDS), pa.list_(pa.utf8())),
    "struct": same(POINTS, POINT),
    "map": same(
        [[("a", 1), ("b", None)], None, [], [("", 2)], [("z", 3), ("a", 4)]],
        pa.map_(pa.utf8(), pa.int64()),
    ),
    "nested": becomes(
        NESTED,
        pa.large_list(pa.struct([("tags", pa.list_(pa.string_view())), ("at", TIME)])),
        pa.list_(pa.struct([("tags", pa.list_(pa.utf8())), ("at", TIME)])),
    ),
}


def pieces(whole):
    """Whole, empty, and sliced off a byte boundary, with rows enough for two of SQL's chunks."""
    return [whole, whole.slice(0, 0), whole.slice(1, 3), *[whole.slice(2)] * 700]


def archive(server, table):
    server.action("archive", table=table)
    assert server.table_info(table)["archived"]["files"] == 1


@pytest.fixture(scope="module", params=[None, "lz4", "zstd", "archived", "merged"])
def stored(request, sql_server):
    sent = pa.record_batch({name: pair[0] for name, pair in COLUMNS.items()})
    batches, rows = [], 0
    for piece in pieces(sent):
        times = pa.array(range(rows, rows + piece.num_rows), TIME)
        batches.append(piece.append_column("time", times))
        rows += piece.num_rows
    table = f"types_{request.param}"
    if request.param == "merged":
        # With a key, and sent twice, so each value also passes through an overwrite of a file's.
        keyed = [batch.replace_schema_metadata({"flightrec:key": '["int8"]'}) for batch in batches]
        for _ in range(2):
            sql_server.put(table, *keyed)
            archive(sql_server, table)
    elif request.param == "archived":
        sql_server.put(table, *batches)
        archive(sql_server, table)
    else:
        sql_server.put(table, *batches, compression=request.param)
    return sql_server.sql(f"SELECT * FROM {table} ORDER BY time")


def test_every_column_comes_back_with_its_exact_values(stored):
    stored.validate(full=True)
    assert stored.column_names == [*COLUMNS, "time"]
    wrong = {
        name: (stored[name].type, stored[name].slice(0, 8).to_pylist())
        for name, (_, expected) in COLUMNS.items()
        if not stored[name].equals(pa.chunked_array(pieces(expected)))
    }
    assert wrong == {}


@pytest.mark.parametrize("tier", ["ring", "archive"])
def test_nan_and_negative_zero_keep_their_bits(sql_server, table, tier):
    values = pa.array([float("nan"), -0.0])
    sql_server.put(table, pa.table({"time": pa.array([0, 1], TIME), "v": values}))
    if tier == "archive":
        archive(sql_server, table)
    (result,) = sql_server.sql(f"SELECT v FROM {table} ORDER BY time")["v"].chunks
    assert result.view(pa.int64()) == values.view(pa.int64())


@pytest.mark.parametrize("deltas", [False, True])
def test_dictionaries_that_grow_and_are_replaced(sql_server, table, deltas):
    def encoded(at, index, words):
        word = pa.DictionaryArray.from_arrays(pa.array([index], pa.int8()), words)
        return pa.record_batch({"time": pa.array([at], TIME), "word": word})

    batches = encoded(0, 1, ["a", "b"]), encoded(1, 2, ["a", "b", "c"]), encoded(2, 0, ["z"])
    sql_server.put(table, *batches, emit_dictionary_deltas=deltas)
    assert sql_server.sql(f"SELECT word FROM {table} ORDER BY time")[0].to_pylist() == list("bcz")


@pytest.mark.parametrize(
    "column",
    [
        pytest.param(pa.array([2**40], pa.timestamp("s")), id="past 2262"),
        pytest.param(pa.array([1], pa.time64("ns")), id="nanosecond of a day"),
        pytest.param(pa.array([1], pa.duration("ns")), id="nanosecond duration"),
        pytest.param(pa.array([(1, 0, 0)], pa.month_day_nano_interval()), id="months"),
        pytest.param(pa.array([10**50], pa.decimal256(60, 0)), id="60 digits"),
        pytest.param(pa.array([b"\xff"]).view(pa.utf8()), id="not UTF-8"),
        pytest.param(pa.UnionArray.from_sparse(pa.array([0], "int8"), [pa.array([1])]), id="union"),
    ],
)
def test_what_cannot_be_kept_exactly_is_refused_by_name(sql_server, table, column):
    with pytest.raises(pa.ArrowInvalid, match="awkward"):
        sql_server.put(table, pa.table({"time": pa.array([0], TIME), "awkward": column}))
