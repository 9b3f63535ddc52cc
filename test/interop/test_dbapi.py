"""flightsql-dbapi, and the SQLAlchemy dialect that comes with it."""

from datetime import timedelta

import flightsql
import flightsql.sqlalchemy
import pyarrow as pa
import pytest
import sqlalchemy

from plant import LOGS, NAMES, READINGS, START


@pytest.fixture
def connect(sql_server, cleanup):
    def open_connection(database, **credentials):
        client = flightsql.FlightSQLClient(
            host="127.0.0.1",
            port=sql_server.port,
            insecure=True,
            metadata={"database": database},
            **credentials,
        )
        cleanup.callback(client.close)
        return flightsql.connect(client)

    return open_connection


@pytest.fixture
def plant(connect):
    return connect("plant")


@pytest.fixture(params=["off", "on"], ids=["literals", "prepared"])
def engine(request, sql_server):
    made = sqlalchemy.create_engine(
        f"datafusion+flightsql://127.0.0.1:{sql_server.port}?insecure=true&database=plant"
        f"&feature-sqlalchemy-primary-keys=on&feature-sqlalchemy-prepared-statements={request.param}"
    )
    yield made
    made.dispose()


@pytest.mark.parametrize(
    "credentials",
    [{}, {"user": "anyone", "password": "anything"}, {"token": "anything"}],
    ids=["none", "password", "token"],
)
def test_connecting(connect, credentials):
    assert connect("depot", **credentials).execute("SELECT pallets FROM readings").fetchall() == [
        [7]
    ]


def test_listing_stays_in_the_database(plant):
    assert plant.flightsql_get_schema_names() == ["iox"]
    assert plant.flightsql_get_table_names() == NAMES
    columns = plant.flightsql_get_columns("readings")
    assert [column["name"] for column in columns] == READINGS.column_names


def test_writing(connect, table):
    connection = connect("dbapi")
    update = connection.client.execute_update
    assert update(f"CREATE TABLE {table} (time TIMESTAMP, name VARCHAR, level DOUBLE)") == 0
    assert update(f"INSERT INTO {table} VALUES (now(), 'a', 1), (now(), 'b', 2)") == 2
    insert = f"INSERT INTO {table} VALUES (?, ?, ?)"
    connection.execute(insert, ("2026-01-01T00:00:00Z", "c", 3))
    connection.executemany(insert, [("2026-01-01", "d", 4.5), ("2026-01-01 00:00:00", "e", 5)])
    stored = connection.execute(f"SELECT name, level FROM {table} ORDER BY name").fetchall()
    assert stored == [["a", 1], ["b", 2], ["c", 3], ["d", 4.5], ["e", 5]]


def test_parameters(plant):
    sql = "SELECT time, n FROM readings WHERE time >= ? AND sensor = ? AND value < ? AND n > ?"
    rows = plant.execute(sql, ("2026-01-01T02:00:10+02:00", "a", 4.5, 0)).fetchall()
    assert rows == [[START + timedelta(seconds=10), 2]]
    values = [2**53 + 1, 0.1, "it's", b"\0\xff", True]
    assert plant.execute("SELECT ?, ?, ?, ?, ?", values).fetchall() == [values]


def test_an_empty_result_has_its_columns(plant):
    cursor = plant.execute("SELECT * FROM readings WHERE n < ?", (0,))
    assert cursor.fetchall() == []
    assert [name for name, _ in cursor.description] == READINGS.column_names


def test_a_result_over_16_mib(plant):
    rows = plant.execute("SELECT line FROM logs ORDER BY time").fetchall()
    assert [line for (line,) in rows] == LOGS["line"].to_pylist()


@pytest.mark.parametrize("parameters", [None, (1,)], ids=["plain", "prepared"])
def test_an_error_says_what_is_wrong(plant, parameters):
    with pytest.raises(pa.ArrowException, match="valeu"):
        plant.execute(f"SELECT valeu + {'?' if parameters else 1} FROM readings", parameters)


def test_sqlalchemy_reflects_a_table_and_queries_it(engine):
    inspector = sqlalchemy.inspect(engine)
    assert inspector.get_schema_names() == ["iox"]
    assert inspector.get_table_names("iox") == NAMES
    readings = sqlalchemy.Table(
        "readings", sqlalchemy.MetaData(), schema="iox", autoload_with=engine
    )
    types = [str(column.type) for column in readings.columns]
    assert types == ["TIMESTAMP", "TEXT", "FLOAT", "BIGINT"]
    assert {column.name for column in readings.primary_key} == {"time", "sensor"}
    query = (
        sqlalchemy.select(readings.c.sensor, sqlalchemy.func.sum(readings.c.n).label("total"))
        .where(readings.c.value < 4, readings.c.sensor != "c")
        .group_by(readings.c.sensor)
        .order_by(readings.c.sensor)
        .limit(5)
    )
    with engine.connect() as connection:
        assert connection.execute(query).fetchall() == [("a", 2), ("b", 4)]
