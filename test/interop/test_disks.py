"""Power cuts and full disks, on real file systems. These tests mount images, so they need root."""

import fcntl
import hashlib
import os
import subprocess
import threading
from contextlib import suppress
from pathlib import Path

import pyarrow as pa
import pytest

from recorder import Camera, frames, run_flightrec, until

MIB = 1 << 20
SMALL_STORE = ["--size", "8MiB", "--block-size", "256KiB"]


def payload(name, seq):
    digest = hashlib.sha256(f"{name} {seq}".encode()).digest()
    return digest * (1 + digest[0])


def send(camera, name, seqs):
    camera.writer.write(frames(seqs, [payload(name, seq) for seq in seqs]))


def record_until_refused(camera):
    with suppress(pa.ArrowException):
        for start in range(10, 10_000, 10):
            send(camera, "door", range(start, start + 10))
    camera.close()


def check_stream(server, name):
    """Checks that the stream is an unbroken run of its own frames, and returns their seqs."""
    stored = server.read(name)
    seqs = stored["seq"]
    assert seqs == list(range(seqs[0], seqs[-1] + 1))
    assert stored["time"] == seqs
    assert stored["data"] == [payload(name, seq) for seq in seqs]
    return seqs


def make_image(path, size):
    with path.open("wb") as image:
        image.truncate(size)
    eager = "lazy_itable_init=0,lazy_journal_init=0"
    subprocess.run(["mkfs.ext4", "-q", "-b", "4096", "-E", eager, str(path)], check=True)
    return path


def fill(directory):
    """Takes all the free space, and returns the file that holds it."""
    ballast = directory / "ballast"
    with ballast.open("wb", buffering=0) as file:
        for size in MIB, 4096, 1:
            with suppress(OSError):
                while True:
                    file.write(bytes(size))
            os.fsync(file.fileno())
    return ballast


@pytest.fixture
def disk(mount, tmp_path):
    """A loop-mounted image, whose file has only what the file system has flushed."""
    image = make_image(tmp_path / "disk.img", 48 * MIB)
    # A journal commit by the clock could land in the middle of a copy of the image.
    return image, mount(image, tmp_path / "disk", "-o", "loop,commit=3600")


@pytest.fixture
def cut_power(mount, tmp_path):
    def cut(server, image):
        server.freeze()
        copy = tmp_path / "after.img"
        subprocess.run(["cp", str(image), str(copy)], check=True)
        server.kill()
        return mount(copy, tmp_path / "after", "-o", "loop")

    return cut


def test_a_power_cut_loses_written_frames_but_no_durable_one(serve, disk, cut_power):
    image, directory = disk
    server = serve(directory / "data", "--size", "24MiB", "--sync-interval", "1h")
    camera = Camera(server, "door")
    send(camera, "door", range(100))
    camera.flush()
    until(lambda: camera.durable == 100)
    send(camera, "door", range(100, 200))
    until(lambda: camera.written == 200)
    assert camera.durable == 100

    seqs = check_stream(serve(cut_power(server, image) / "data"), "door")
    assert seqs[0] == 0
    assert len(seqs) >= 100
    assert len(seqs) < 200, "the copy has unflushed frames, so it does not stand for a power cut"
    # The page cache outlives the process, so the same store after a mere kill has them all.
    assert check_stream(serve(directory / "data"), "door") == list(range(200))


@pytest.mark.parametrize("frames_before_cut", [300, 1100, 2300, 3700])
def test_a_power_cut_under_load_keeps_every_durable_frame(
    serve, disk, cut_power, frames_before_cut
):
    image, directory = disk
    server = serve(directory / "data", *SMALL_STORE, "--sync-interval", "20ms")
    cameras = {name: Camera(server, name) for name in ("north", "east", "west")}

    def record(name, camera):
        with suppress(pa.ArrowException):
            for start in range(0, 100_000, 5):
                send(camera, name, range(start, start + 5))
                # The cameras keep in step, so that none is recycled out of the ring whole.
                while min(each.written for each in cameras.values()) < start - 100:
                    if over.wait(0.001):
                        return

    over = threading.Event()
    threads = [threading.Thread(target=record, args=each, daemon=True) for each in cameras.items()]
    for thread in threads:
        thread.start()
    try:
        # A frame has 4 KiB on average, so the later cuts find a ring that has wrapped many times.
        until(lambda: all(camera.durable >= frames_before_cut for camera in cameras.values()))
        data = cut_power(server, image) / "data"
    finally:
        over.set()
    for thread in threads + [camera.listener for camera in cameras.values()]:
        thread.join()

    server = serve(data)
    for name, camera in cameras.items():
        seqs = check_stream(server, name)
        assert seqs[-1] + 1 >= camera.durable
        assert seqs[0] <= max(0, camera.durable - 200), "only the oldest frames are recycled"
    assert server.action("verify")["damage"] == []
    for name, camera in cameras.items():
        server.put(name, frames([0], [b"after the cut"]))
        assert server.read(name, reverse=True, limit=1)["seq"][0] >= camera.durable


def test_too_little_disk_is_one_clear_line_and_leaves_the_space_free(serve, disk):
    _, directory = disk
    result = run_flightrec("serve", "--data", directory / "data", "--port", 0, "--size", "1GiB")
    assert result.returncode != 0
    assert result.stdout == ""
    (line,) = result.stderr.splitlines()
    assert "1GiB" in line
    assert "space" in line
    server = serve(directory / "data", *SMALL_STORE)
    server.put("door", frames([0], [payload("door", 0)]))
    assert check_stream(server, "door") == [0]


def test_a_disk_that_fills_while_serving_refuses_clearly_and_reads_go_on(serve, disk, cut_power):
    image, directory = disk
    flags = [*SMALL_STORE, "--max-size", "1GiB", "--no-recycle"]
    server = serve(directory / "data", *flags)
    camera = Camera(server, "door")
    send(camera, "door", range(10))
    camera.flush()
    until(lambda: camera.durable == 10)
    ballast = fill(directory)

    with pytest.raises(pa.ArrowException, match=r"(?i)space|full"):
        record_until_refused(camera)
    assert check_stream(server, "door") == list(range(camera.written))
    with pytest.raises(pa.ArrowException, match=r"(?i)space|full"):
        server.action("backup", name="copy")

    after = cut_power(server, image)
    (after / ballast.name).unlink()
    server = serve(after / "data", *flags)
    assert len(check_stream(server, "door")) >= camera.durable >= 10
    server.put("gate", frames([0], [b"there is room again"]))


def test_a_failed_flush_is_never_acknowledged_and_reads_go_on(
    serve, mount, cut_power, cleanup, tmp_path
):
    # The disk is an image in memory, and sealing it makes every later write to the device fail.
    device = os.memfd_create("disk", os.MFD_ALLOW_SEALING)
    cleanup.callback(os.close, device)
    image = Path(f"/proc/{os.getpid()}/fd/{device}")
    image.write_bytes(make_image(tmp_path / "new.img", 48 * MIB).read_bytes())
    directory = mount(image, tmp_path / "disk", "--no-canonicalize", "-o", "loop")
    server = serve(directory / "data", *SMALL_STORE)
    camera = Camera(server, "door")
    send(camera, "door", range(10))
    camera.flush()
    until(lambda: camera.durable == 10)
    fcntl.fcntl(device, fcntl.F_ADD_SEALS, fcntl.F_SEAL_WRITE)

    with pytest.raises(pa.ArrowException, match=r"(?i)flush|disk"):
        record_until_refused(camera)
    until(lambda: not server.action("stats")["health"]["ok"])
    assert server.read("door", limit=10)["data"] == [payload("door", seq) for seq in range(10)]
    with pytest.raises(pa.ArrowException):
        server.put("gate", frames([0], [b"never acknowledged"]))

    assert camera.durable == 10
    assert check_stream(serve(cut_power(server, image) / "data"), "door") == list(range(10))
