import os
import re
import subprocess
from contextlib import ExitStack

import pytest

import clients_page
import plant
from recorder import Server
from seaweed import Seaweed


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


@pytest.fixture(scope="session")
def sql_server(tmp_path_factory):
    """One server for every SQL client. A test that writes has a table or database of its own."""
    data = tmp_path_factory.mktemp("store") / "data"
    started = Server(data, "--size", "256MiB", "--block-size", "256KiB")
    try:
        plant.fill(started)
        yield started
        assert started.action("verify")["damage"] == []
        started.stop()
    finally:
        started.kill()


@pytest.fixture(scope="session")
def s3(tmp_path_factory):
    seaweed = Seaweed(tmp_path_factory.mktemp("seaweed"))
    try:
        seaweed.start()
        yield seaweed
    finally:
        seaweed.kill()


@pytest.fixture(scope="session")
def demo(sql_server):
    """What the first example of docs/clients.md prints. The others read its table."""
    return clients_page.run(clients_page.examples("python")[0].code, sql_server)


@pytest.fixture
def stream(request):
    return request.node.name


@pytest.fixture
def table(request):
    """A name that SQL takes without quotes."""
    return re.sub(r"\W+", "_", f"{request.module.__name__}_{request.node.name}")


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
