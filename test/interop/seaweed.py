"""A real S3 server, SeaweedFS, on loopback."""

import json
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

from pyarrow import fs

from recorder import CREDENTIALS

BUCKET = "archive"
REGION = CREDENTIALS["AWS_REGION"]
KEY, SECRET = CREDENTIALS["AWS_ACCESS_KEY_ID"], CREDENTIALS["AWS_SECRET_ACCESS_KEY"]
PARTS = ["master", "volume", "filer", "s3"]
PORTS = [f"{part}.port{kind}" for part in PARTS for kind in ("", ".grpc")]
SETTINGS = {
    "ip": "127.0.0.1",
    "ip.bind": "127.0.0.1",
    "master.telemetry": "false",
    "master.volumeSizeLimitMB": 256,
    "master.electionTimeout": "500ms",
    "master.heartbeatInterval": "100ms",
    "volume.max": 16,
    "volume.preStopSeconds": 0,
    "s3": "true",
    "s3.config": "identities.json",
    "s3.port.iceberg": 0,
    "s3.port.lance": 0,
    "s3.localSocket": "s3.sock",
    "filer.localSocket": "filer.sock",
    "dir": ".",
}


def free_ports(count):
    """SeaweedFS cannot take port 0, and has to come back at the same ports."""
    with ExitStack() as stack:
        listeners = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [listener.getsockname()[1] for listener in listeners]


class Seaweed:
    def __init__(self, directory):
        self.directory = directory
        self.ports = dict(zip(PORTS, free_ports(len(PORTS)), strict=True))
        self.endpoint = f"http://127.0.0.1:{self.ports['s3.port']}"
        identity = {
            "name": "tests",
            "credentials": [{"accessKey": KEY, "secretKey": SECRET}],
            "actions": ["Admin", "Read", "Write", "List"],
        }
        (directory / "identities.json").write_text(json.dumps({"identities": [identity]}))
        self.files = fs.S3FileSystem(
            access_key=KEY,
            secret_key=SECRET,
            region=REGION,
            endpoint_override=self.endpoint,
            allow_bucket_creation=True,
            retry_strategy=fs.AwsStandardS3RetryStrategy(max_attempts=1),
        )
        self.process = None

    def start(self):
        """Returns once it has stored an object."""
        flags = [f"-{name}={value}" for name, value in {**SETTINGS, **self.ports}.items()]
        command = [Path(sys.executable).with_name("weed"), "server", *flags]
        with open(self.directory / "log", "ab") as log:
            self.process = subprocess.Popen(command, cwd=self.directory, stdout=log, stderr=log)
        deadline = time.monotonic() + 120
        while not self._stores():
            is_starting = self.process.poll() is None and time.monotonic() < deadline
            assert is_starting, (self.directory / "log").read_text()[-4000:]
            time.sleep(0.1)

    def _stores(self):
        try:
            self.files.create_dir(BUCKET)
            with self.files.open_output_stream(f"{BUCKET}/ready") as stream:
                stream.write(b"ready")
        except OSError:
            return False
        return True

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()
        # No flag moves these.
        for part in PARTS:
            port = self.ports[f"{part}.port.grpc"]
            Path(f"/tmp/seaweedfs-{part}-grpc-{port}.sock").unlink(missing_ok=True)

    def flags(self, prefix):
        """For `flightrec serve`."""
        return ["--archive", f"s3://{BUCKET}/{prefix}", "--s3-endpoint", self.endpoint]

    @property
    def storage_options(self):
        """For deltalake."""
        return {
            "AWS_ACCESS_KEY_ID": KEY,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_REGION": REGION,
            "AWS_ENDPOINT_URL": self.endpoint,
            "AWS_ALLOW_HTTP": "true",
        }

    def keys(self, prefix):
        found = self.files.get_file_info(fs.FileSelector(f"{BUCKET}/{prefix}", recursive=True))
        return [info.path for info in found if info.is_file]
