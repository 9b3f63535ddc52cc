"""The database `plant`, which the Python, Go and Java clients all read and none changes."""

from datetime import UTC, datetime

import pyarrow as pa

from recorder import TIME, frames

START = datetime(2026, 1, 1, tzinfo=UTC)
START_NS = int(START.timestamp()) * 10**9
NAMES = ["door", "logs", "readings"]

# Two minutes, with a row every 5 s from each sensor in turn.
READINGS = pa.table(
    {
        "time": pa.array([START_NS + n * 5 * 10**9 for n in range(24)], TIME),
        "sensor": ["a", "b"] * 12,
        "value": [n + 0.5 for n in range(24)],
        "n": range(24),
    },
    metadata={"flightrec:key": '["sensor"]'},
)

# 20 MB, which is above what any client takes in one message. A line is its n, padded with zeros.
LOG_ROWS = 20_000
LOGS = pa.table(
    {
        "time": pa.array(range(START_NS, START_NS + LOG_ROWS), TIME),
        "n": range(LOG_ROWS),
        "line": [f"{n:01000}" for n in range(LOG_ROWS)],
    }
)


def fill(server):
    server.put(["plant", "readings"], READINGS)
    server.put(["plant", "logs"], LOGS)
    server.put(["plant", "door"], frames([START_NS, START_NS + 10**9], [b"open", b"shut!"]))
    # It has the same name and other columns, so a client that is sent astray notices.
    server.put(["depot", "readings"], pa.table({"time": pa.array([0], TIME), "pallets": [7]}))
