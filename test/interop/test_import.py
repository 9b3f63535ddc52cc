"""`flightrec import` and `export` on real data, against pyarrow's readers and writers."""

from pathlib import Path

import pyarrow as pa
from pyarrow import csv, parquet

from recorder import TIME, run_flightrec, sample

TOTALS = (
    "SELECT count(*), count(*) FILTER (side = 'buy'), count(*) FILTER (side = 'sell'), max(price)"
    ' FROM "btc-trades"'
)


def run(server, *arguments):
    result = run_flightrec(*arguments, "--url", server.url)
    assert result.returncode == 0, result.stderr
    return result.stdout


def in_order(table):
    """With its times in nanoseconds and UTC, which is what a time with no zone means here."""
    schema = [(f.name, TIME if pa.types.is_timestamp(f.type) else f.type) for f in table.schema]
    return table.cast(pa.schema(schema)).sort_by([(name, "ascending") for name, _ in schema])


def test_real_trades_survive_import_archiving_and_export(server, tmp_path):
    path = sample("btc-trades.csv")
    trades = in_order(csv.read_csv(path))

    def totals():
        return [column[0].as_py() for column in server.sql(TOTALS).columns]

    assert "Imported 5882 rows" in run(server, "import", path)
    assert totals() == [5882, 3465, 2417, 25828.51]
    assert server.action("archive", table="btc-trades")["rows"] == 5882
    assert totals() == [5882, 3465, 2417, 25828.51]

    run(server, "export", "btc-trades", "--out", tmp_path / "out.parquet")
    assert in_order(parquet.read_table(tmp_path / "out.parquet")).equals(trades)
    run(server, "export", "btc-trades", "--out", tmp_path / "out.arrow")
    assert in_order(pa.ipc.open_file(tmp_path / "out.arrow").read_all()).equals(trades)


def test_parquet_of_pyarrow_and_of_the_archive_keeps_its_nanoseconds(server, tmp_path):
    times = pa.array([1772611200123456789, 1772611200123456790], TIME)
    rows = pa.table({"time": times, "note": ["", None]})
    parquet.write_table(rows, tmp_path / "fine.parquet")
    run(server, "import", tmp_path / "fine.parquet")
    assert in_order(server.sql("FROM fine")).equals(rows)

    server.action("archive", table="fine")
    archive = Path(server.action("stats")["archive"]["url"])
    (archived,) = archive.glob("default/fine/date=*/*.parquet")
    run(server, "import", archived, "--table", "again")
    assert in_order(server.sql("FROM again")).equals(rows)
