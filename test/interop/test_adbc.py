"""adbc-driver-flightsql, through Python's DB-API."""

import threading
from datetime import date, datetime, timedelta, timezone
from decimal import Decimal

import pyarrow as pa
import pytest
from adbc_driver_flightsql import dbapi
from adbc_driver_manager import AdbcStatusCode

from plant import LOGS, NAMES, READINGS, START, START_NS
from recorder import TIME, until

DATABASE = "adbc.flight.sql.rpc.call_header.database"
COOKIES = "adbc.flight.sql.rpc.with_cookie_middleware"


@pytest.fixture
def connect(sql_server, cleanup):
    def open_connection(options):
        connection = dbapi.connect(sql_server.url, db_kwargs=options, autocommit=True)
        return cleanup.enter_context(connection)

    return open_connection


@pytest.fixture
def plant(connect):
    return connect({DATABASE: "plant"})


@pytest.fixture
def reader(plant, cleanup):
    return cleanup.enter_context(plant.cursor())


@pytest.fixture
def writer(connect, cleanup):
    return cleanup.enter_context(connect({DATABASE: "adbc"}).cursor())


def fetch(cursor, sql, parameters=None):
    cursor.execute(sql, parameters)
    return cursor.fetchall()


@pytest.mark.parametrize(
    "credentials",
    [
        {},
        {"username": "anyone", "password": "anything"},
        {"adbc.flight.sql.authorization_header": "Bearer anything"},
    ],
    ids=["none", "password", "token"],
)
def test_connecting(connect, credentials):
    connection = connect(credentials)
    assert connection.adbc_get_info()["vendor_name"] == "flightrec"
    with connection.cursor() as cursor:
        assert fetch(cursor, "SELECT 1") == [(1,)]


def test_a_connection_that_wants_transactions_is_warned_and_works(sql_server):
    with pytest.warns(Warning, match="autocommit"):
        connection = dbapi.connect(sql_server.url)
    with connection, connection.cursor() as cursor:
        assert fetch(cursor, "SELECT 1") == [(1,)]


def test_listing_reaches_every_database(connect):
    connection = connect({})
    catalogs = connection.adbc_get_objects().read_all().to_pylist()
    schemas = {catalog["catalog_name"]: catalog["catalog_db_schemas"] for catalog in catalogs}
    assert {"default", "depot", "plant"} <= set(schemas)
    (schema,) = schemas["plant"]
    assert schema["db_schema_name"] == "iox"
    tables = {table["table_name"]: table for table in schema["db_schema_tables"]}
    assert sorted(tables) == NAMES
    columns = tables["readings"]["table_columns"]
    assert [column["column_name"] for column in columns] == READINGS.column_names
    assert [column["xdbc_type_name"] for column in columns][1:] == ["VARCHAR", "DOUBLE", "BIGINT"]
    assert connection.adbc_get_table_types() == ["BASE TABLE"]


def test_a_table_has_one_schema_however_it_is_asked_for(plant, reader):
    assert plant.adbc_get_table_schema("readings").equals(READINGS.schema)
    assert reader.adbc_execute_schema("SELECT * FROM readings").equals(READINGS.schema)
    reader.execute("SELECT * FROM readings ORDER BY time")
    assert reader.fetch_arrow_table().equals(READINGS)


def test_the_current_catalog_is_the_database(connect):
    connection = connect({COOKIES: "true"})
    assert connection.adbc_current_catalog == "default"
    assert connection.adbc_current_db_schema == "iox"
    connection.adbc_current_catalog = "depot"
    assert connection.adbc_current_catalog == "depot"
    with connection.cursor() as cursor:
        assert fetch(cursor, "SELECT pallets FROM readings") == [(7,)]


def test_statements_that_write_run_once(writer, table):
    writer.execute(f"CREATE TABLE {table} (time TIMESTAMP, name VARCHAR, level DOUBLE)")
    writer.execute(f"INSERT INTO {table} VALUES ('2026-01-01T00:00:00Z', 'a', 1.5)")
    writer.execute(f"INSERT INTO {table} VALUES (?, ?, ?)", (START, "b", None))
    writer.executemany(f"INSERT INTO {table} VALUES (?, ?, ?)", [(START, "c", 3), (START, "d", 4)])
    assert writer.rowcount == 2
    assert fetch(writer, f"SELECT * FROM {table} ORDER BY name") == [
        (START, "a", 1.5),
        (START, "b", None),
        (START, "c", 3),
        (START, "d", 4),
    ]
    writer.execute(f"DROP TABLE {table}")
    with pytest.raises(dbapi.ProgrammingError, match=table):
        writer.execute(f"SELECT * FROM {table}")


def test_bulk_ingest_in_every_mode(writer, table):
    places = pa.table({"camera": ["door", "yard"], "floor": [0, 1]})
    with pytest.raises(dbapi.ProgrammingError, match=table) as absent:
        writer.adbc_ingest(table, places, mode="append")
    assert absent.value.status_code == AdbcStatusCode.NOT_FOUND
    assert writer.adbc_ingest(table, places, mode="create") == 2
    with pytest.raises(dbapi.Error, match=table) as present:
        writer.adbc_ingest(table, places, mode="create")
    assert present.value.status_code == AdbcStatusCode.ALREADY_EXISTS
    assert writer.adbc_ingest(table, places, mode="append") == 2
    assert writer.adbc_ingest(table, pa.table({"lens": [2.8]}), mode="create_append") == 1
    assert fetch(writer, f"SELECT count(*), count(floor), max(lens) FROM {table}") == [(5, 4, 2.8)]
    with pytest.raises(dbapi.ProgrammingError, match="floor"):
        writer.adbc_ingest(table, pa.table({"floor": ["attic"]}), mode="append")
    assert writer.adbc_ingest(table, pa.table({"floor": ["attic"]}), mode="replace") == 1
    assert fetch(writer, f"SELECT * FROM {table}") == [("attic",)]


def test_bulk_ingest_of_a_stream_into_another_catalog(writer, table):
    batches = LOGS.slice(0, 3000).to_reader(max_chunksize=700)
    assert writer.adbc_ingest(table, batches, catalog_name="ingested") == 3000
    writer.execute(f"SELECT * FROM ingested.{table} ORDER BY time")
    assert writer.fetch_arrow_table().equals(LOGS.slice(0, 3000))


def test_parameters(reader):
    sql = "SELECT n FROM readings WHERE time >= ? AND sensor = ? AND value < ? ORDER BY n"
    since = (START + timedelta(seconds=10)).astimezone(timezone(timedelta(hours=2)))
    assert fetch(reader, sql, (since, "a", 7)) == [(2,), (4,), (6,)]
    assert fetch(reader, sql, (START, "b", 3.5)) == [(1,)]
    assert fetch(reader, "SELECT n + $2 FROM readings WHERE n = $1", (3, 10)) == [(13,)]
    # The driver refuses a dict, so names come from a batch.
    named = pa.record_batch({"high": [5], "low": [4]})
    assert fetch(reader, "SELECT n FROM readings WHERE n >= $low AND n < $high", named) == [(4,)]


@pytest.mark.parametrize(
    "value",
    [
        None,
        True,
        -(2**63),
        0.1,
        "it's",
        b"\0\xff",
        date(2026, 1, 1),
        START,
        Decimal("1.10"),
        [1, 2],
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_parameter_comes_back_as_it_went(reader, value):
    assert fetch(reader, "SELECT ?", (value,)) == [(value,)]


def test_a_bound_time_keeps_its_nanoseconds(reader):
    bound = pa.record_batch({"0": pa.array([START_NS + 7], TIME)})
    assert fetch(reader, "SELECT n FROM logs WHERE time = ?", bound) == [(7,)]


def test_a_time_without_a_zone_is_utc(reader):
    bound = (datetime(2026, 1, 1, 0, 0, 5),)
    assert fetch(reader, "SELECT n FROM readings WHERE time = ?", bound) == [(1,)]


def test_an_empty_result_has_its_columns(reader):
    reader.execute("SELECT * FROM readings WHERE n < 0")
    assert reader.fetch_arrow_table().equals(READINGS.slice(0, 0))


def test_a_result_over_16_mib(reader):
    reader.execute("SELECT * FROM logs ORDER BY time")
    result = reader.fetch_arrow_table()
    assert result.nbytes > 16 << 20
    assert result.equals(LOGS)


def test_a_partition_is_read_on_another_connection(connect, reader):
    (partition,), schema = reader.adbc_execute_partitions("SELECT max(n) AS top FROM readings")
    assert schema.names == ["top"]
    with connect({}).cursor() as other:
        other.adbc_read_partition(partition)
        assert other.fetchall() == [(23,)]


@pytest.mark.parametrize(
    ("sql", "parameters", "message"),
    [
        ("SELEC 1", None, "SELEC"),
        ("SELECT * FROM absent", None, "absent"),
        ("SELECT valeu FROM readings", None, "valeu"),
        ("SELECT ?, ?", (1,), "(?i)parameter"),
        ("SELECT sensor::INTEGER FROM readings", None, "(?i)convert"),
    ],
)
def test_an_error_says_what_is_wrong_and_the_cursor_goes_on(reader, sql, parameters, message):
    with pytest.raises((dbapi.ProgrammingError, pa.ArrowInvalid), match=message):
        fetch(reader, sql, parameters)
    assert fetch(reader, "SELECT count(*) FROM readings") == [(24,)]


def test_cancelling_ends_a_query_that_would_never_finish(reader):
    done = threading.Event()

    def cancel():
        # A cancel that comes before the call has begun does nothing, so it is repeated.
        until(lambda: reader.adbc_cancel() or done.wait(0.2))

    canceller = threading.Timer(0.2, cancel)
    canceller.start()
    try:
        with pytest.raises((dbapi.Error, OSError, pa.ArrowException), match=r"(?i)cancel"):
            fetch(reader, "SELECT sum(a.n * b.n % (c.n + 1)) FROM logs a, logs b, logs c")
    finally:
        done.set()
        canceller.join()
    assert fetch(reader, "SELECT 1") == [(1,)]
