"""The real `flightrec serve`, as a child process, and pyarrow's calls to it."""

import json
import os
import signal
import subprocess
import threading
import time
from pathlib import Path

import pyarrow as pa
from pyarrow import flight

ROOT = Path(__file__).resolve().parents[2]
FLIGHTREC = [os.environ.get("INTEROP_NODE", "node"), str(ROOT / "dist/cli/main.js")]
# With these, no AWS SDK looks for credentials anywhere else.
CREDENTIALS = {
    "AWS_ACCESS_KEY_ID": "tests",
    "AWS_SECRET_ACCESS_KEY": "only-for-loopback",
    "AWS_REGION": "us-east-1",
    "AWS_EC2_METADATA_DISABLED": "true",
}
SAMPLES = Path(os.environ.get("FLIGHTREC_SAMPLES", ""))
# The settings of whoever runs the tests must not reach the server or the clients under test.
for variable in [key for key in os.environ if key.startswith(("FLIGHTREC_", "AWS_"))]:
    del os.environ[variable]
os.environ.update(CREDENTIALS)
ENVIRONMENT = dict(os.environ)


def sample(name):
    """A public data file, which is not part of the project."""
    if not (SAMPLES / name).is_file():
        raise FileNotFoundError(f"Set FLIGHTREC_SAMPLES to a folder with {name}.")
    return SAMPLES / name


TIME = pa.timestamp("ns", "UTC")
SCHEMA = pa.schema([("time", TIME), ("data", pa.binary())])


def until(condition, timeout=60):
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still false after {timeout} s"
        time.sleep(0.005)
    return result


def run_flightrec(*arguments):
    command = [*FLIGHTREC, *map(str, arguments)]
    return subprocess.run(command, env=ENVIRONMENT, capture_output=True, text=True, timeout=120)


def frames(times, payloads):
    return pa.record_batch([pa.array(times, TIME), pa.array(payloads, pa.binary())], schema=SCHEMA)


class Server:
    def __init__(self, data, *flags):
        command = [*FLIGHTREC, "serve", "--data", str(data), "--port", "0", *flags]
        self.process = subprocess.Popen(command, env=ENVIRONMENT, stdout=subprocess.PIPE, text=True)
        line = self.process.stdout.readline()
        assert line.startswith("flightrec listening on grpc://127.0.0.1:"), line
        self.url = line.split()[-1]
        self.port = int(self.url.rpartition(":")[2])
        self.client = self.connect()

    def connect(self):
        """A client with a connection of its own."""
        return flight.connect(self.url, generic_options=[("grpc.use_local_subchannel_pool", 1)])

    def stop(self):
        self.process.terminate()
        assert self.process.wait() == 0

    def kill(self):
        self.process.kill()
        self.process.wait()

    def freeze(self):
        """Returns once every thread has stopped, so that no flush is still under way."""
        self.process.send_signal(signal.SIGSTOP)
        threads = Path(f"/proc/{self.process.pid}/task")
        until(lambda: all("T (stopped)" in path.read_text() for path in threads.glob("*/status")))

    def open_put(self, stream, schema=SCHEMA, client=None, **write_options):
        options = flight.FlightCallOptions(write_options=pa.ipc.IpcWriteOptions(**write_options))
        path = [stream] if isinstance(stream, str) else stream
        descriptor = flight.FlightDescriptor.for_path(*path)
        return (client or self.client).do_put(descriptor, schema, options)

    def put(self, stream, *batches, **write_options):
        writer, _ = self.open_put(stream, batches[0].schema, **write_options)
        with writer:
            for batch in batches:
                writer.write(batch)

    def get(self, stream, client=None, **options):
        ticket = flight.Ticket(json.dumps({"stream": stream, **options}))
        return (client or self.client).do_get(ticket)

    def read(self, stream, **options):
        """Columns as lists, with times in nanoseconds."""
        return columns_of(self.get(stream, **options).read_all())

    def query(self, sql, database="default", **options):
        ticket = json.dumps({"database": database, "sql_query": sql, **options})
        return self.client.do_get(flight.Ticket(ticket))

    def sql(self, sql, database="default", **options):
        return self.query(sql, database, **options).read_all()

    def action(self, name, /, **body):
        (result,) = self.client.do_action((name, json.dumps(body).encode()))
        return json.loads(result.body.to_pybytes())

    def table_info(self, name):
        (info,) = [info for info in self.action("stats")["tables"] if info["name"] == name]
        return info


def columns_of(table):
    return table.set_column(0, "time", table["time"].cast(pa.int64())).to_pydict()


class Camera:
    """A DoPut on its own connection, with a thread that keeps the latest acknowledgement."""

    def __init__(self, server, stream, schema=SCHEMA):
        self.client = server.connect()
        self.writer, reader = server.open_put(stream, schema, self.client)
        self.written = self.durable = 0
        self.listener = threading.Thread(target=self._listen, args=[reader], daemon=True)
        self.listener.start()

    def _listen(self, reader):
        try:
            while (message := reader.read()) is not None:
                counts = json.loads(message.to_pybytes())
                self.written, self.durable = counts["written"], counts["durable"]
        except pa.ArrowException:
            # The call's status is raised again by close().
            return

    def flush(self):
        self.writer.write_metadata(b"flightrec:flush")

    def close(self):
        try:
            self.writer.done_writing()
        finally:
            self.listener.join()
            self.writer.close()
