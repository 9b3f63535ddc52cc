"""pyarrow as the client of a transfer, or as a server that sends from memory."""

import json
import os
import sys
import time

import pyarrow as pa
from pyarrow import flight


def make_batch(rows, frame_bytes):
    data = [os.urandom(frame_bytes) for _ in range(rows)]
    return pa.record_batch({"time": pa.array(range(rows), pa.int64()), "data": data})


def put(port, rows, frame_bytes, *counts):
    """Sends one call for each count of batches, and prints the seconds that the last one took."""
    client = flight.connect(f"grpc://127.0.0.1:{port}")
    batch = make_batch(rows, frame_bytes)
    for count in counts:
        start = time.perf_counter()
        writer, _ = client.do_put(flight.FlightDescriptor.for_path("bench"), batch.schema)
        for _ in range(count):
            writer.write_batch(batch)
        writer.close()
    print(time.perf_counter() - start)


def get(port, expected_bytes, calls):
    """Prints the seconds that the calls took, after one that is not timed."""
    client = flight.connect(f"grpc://127.0.0.1:{port}")
    for call in range(calls + 1):
        if call == 1:
            start = time.perf_counter()
        reader = client.do_get(flight.Ticket(json.dumps({"stream": "bench"})))
        received = sum(chunk.data["data"].total_values_length for chunk in reader)
        assert received == expected_bytes, received
    print(time.perf_counter() - start)


def serve(rows, frame_bytes, count):
    table = pa.Table.from_batches([make_batch(rows, frame_bytes) for _ in range(count)])

    class Server(flight.FlightServerBase):
        def do_get(self, context, ticket):
            return flight.RecordBatchStream(table)

    server = Server("grpc://127.0.0.1:0")
    print(server.port, flush=True)
    server.serve()


{"put": put, "get": get, "serve": serve}[sys.argv[1]](*map(int, sys.argv[2:]))
