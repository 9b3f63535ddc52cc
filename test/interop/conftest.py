import os
import subprocess
from contextlib import ExitStack

import pytest

from recorder import Server


@pytest.fixture
def cleanup():
    """Undoes in reverse, so that a server is gone before its file system is unmounted."""
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def serve(cleanup):
    def start(data, *flags):
        server = Server(data, *flags)
        cleanup.callback(server.kill)
        return server

    return start


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """One server for a file's tests, so each also shows that it outlived the ones before."""
    data = tmp_path_factory.mktemp("store") / "data"
    started = Server(data, "--size", "128MiB", "--block-size", "1MiB")
    yield started
    started.stop()


@pytest.fixture
def stream(request):
    return request.node.name


@pytest.fixture
def mount(cleanup):
    if os.geteuid() != 0:
        pytest.fail("This test mounts file systems, so it needs root.", pytrace=False)

    def attach(source, target, *options):
        target.mkdir()
        command = ["mount", *options, str(source), str(target)]
        result = subprocess.run(command, capture_output=True, text=True)
        if result.returncode != 0:
            pytest.fail(f"This test needs to mount {source}: {result.stderr}", pytrace=False)
        # Lazily, so that nothing stays mounted even if a process still has a file open.
        cleanup.callback(subprocess.run, ["umount", "--lazy", str(target)], check=True)
        return target

    return attach
