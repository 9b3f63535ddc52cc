"""Real H.264 from eight cameras at once, followed live, and decoded again after a restart."""

import json
import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import pyarrow as pa

from recorder import SCHEMA, Camera, columns_of, until

CAMERAS = 8
START = 1_767_225_600_000_000_001
METADATA = {"codec": "h264", "format": "annexb"}
VIDEO = SCHEMA.append(pa.field("flags", pa.uint32())).append(pa.field("aux", pa.int64()))


def run(program, *arguments, stdin=None):
    result = subprocess.run([program, "-v", "error", *arguments], input=stdin, capture_output=True)
    assert (result.returncode, result.stderr) == (0, b"")
    return result.stdout


def probe(source, stdin=None):
    entries = "packet=pts,dts,size,flags:stream=time_base"
    arguments = ["-select_streams", "v", "-show_entries", entries, "-of", "json"]
    return json.loads(run("ffprobe", *arguments, source, stdin=stdin))


def picture_hashes(source, stdin=None):
    arguments = ["-an", "-fps_mode", "passthrough", "-f", "framemd5", "-"]
    # The clip's x264 had a 4:4:4 quirk, which ffmpeg otherwise learns of from frame 0 alone.
    lines = run("ffmpeg", "-x264_build", "142", "-i", source, *arguments, stdin=stdin).splitlines()
    return [line.split()[-1] for line in lines if not line.startswith(b"#")]


def load_clip(path):
    """One row for each access unit, in decoding order, as a camera sends them."""
    video = run("ffmpeg", "-i", path, "-an", "-c", "copy", "-f", "h264", "-")
    container = probe(path)
    tick = Fraction(container["streams"][0]["time_base"]) * 10**9
    rows, position = [], 0
    for packet, unit in zip(container["packets"], probe("-", video)["packets"], strict=True):
        size = int(unit["size"])
        rows.append(
            {
                "time": START + int(packet["dts"] * tick),
                "data": video[position : position + size],
                "flags": int("K" in packet["flags"]),
                "aux": int((packet["pts"] - packet["dts"]) * tick),
            }
        )
        position += size
    assert position == len(video)
    return rows


def as_camera(rows, number):
    """Filler, which decoders skip, makes every camera's bytes its own."""
    filler = b"\0\0\1\x0c" + b"\xff" * (number + 1) + b"\x80"
    return [{**row, "time": row["time"] + number, "data": row["data"] + filler} for row in rows]


def expected(rows, first=0):
    columns = {name: [row[name] for row in rows[first:]] for name in VIDEO.names}
    return {**columns, "seq": list(range(first, len(rows)))}


def record_and_follow(server, name, rows, pool):
    camera = Camera(server, name, VIDEO.with_metadata(METADATA))
    batches = []

    def follow():
        reader = server.get(name, server.connect(), follow=True, limit=len(rows))
        for chunk in reader:
            batches.append(chunk.data)

    for count, row in enumerate(rows, start=1):
        camera.writer.write(pa.RecordBatch.from_pylist([row], VIDEO))
        if count == 10:
            until(lambda: camera.written == 10)
            follower = pool.submit(follow)
        if count % 40 == 0:
            # The follower has these while the camera is still recording, so it is live.
            until(lambda count=count: sum(map(len, batches)) == count)
    camera.close()
    follower.result()
    assert (camera.written, camera.durable) == (len(rows), len(rows))
    return columns_of(pa.Table.from_batches(batches))


def test_eight_cameras_are_followed_live_and_replay_exactly_after_a_restart(serve, tmp_path):
    path = os.environ["INTEROP_CLIP"]
    clip = load_clip(path)
    pictures = picture_hashes(path)
    keys = [index for index, row in enumerate(clip) if row["flags"]]
    assert (len(clip), len(pictures), len(keys)) == (280, 280, 3)
    assert len({row["aux"] for row in clip}) > 1, "the clip has B-frames"
    cameras = {f"site 1/camera {number}": as_camera(clip, number) for number in range(CAMERAS)}

    server = serve(tmp_path / "data", "--size", "256MiB")
    with ThreadPoolExecutor(2 * CAMERAS) as pool:
        runs = [pool.submit(record_and_follow, server, *each, pool) for each in cameras.items()]
        try:
            followed = [each.result() for each in runs]
        finally:
            server.stop()
    assert followed == [expected(rows) for rows in cameras.values()]

    server = serve(tmp_path / "data")
    for name, rows in cameras.items():
        whole = server.read(name)
        assert whole == expected(rows)
        (segment,) = server.action("segments", stream=name)["segments"]
        assert segment["metadata"] == METADATA

        between_keys = rows[(keys[1] + keys[2]) // 2]["time"]
        middle = server.read(name, keyframe=True, **{"from": between_keys})
        assert middle == expected(rows, first=keys[1])
        assert picture_hashes("-", b"".join(middle["data"])) == pictures[keys[1] :]
    assert picture_hashes("-", b"".join(whole["data"])) == pictures
