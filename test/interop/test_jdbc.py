"""Runs java/JdbcTests.java, which prepare.js has compiled, in one JVM."""

import os
import re
import subprocess
from pathlib import Path

import pytest

import clients_page

FOLDER = Path(__file__).parent / "java"
TESTS = re.findall(r"static void (test\w+)\(", (FOLDER / "JdbcTests.java").read_text())
(EXAMPLE,) = clients_page.examples("java")


@pytest.fixture(scope="module")
def output(sql_server, demo, tmp_path_factory):
    folder = tmp_path_factory.mktemp("java")
    (folder / "Example.java").write_text(clients_page.aimed_at(sql_server, EXAMPLE.code))
    subprocess.run(["javac", "-Xlint:all", "-Werror", "Example.java"], cwd=folder, check=True)
    paths = folder, FOLDER / "build", FOLDER / "build/flight-sql-jdbc-driver.jar"
    command = [
        "java",
        "--add-opens=java.base/java.nio=ALL-UNNAMED",
        "-XX:TieredStopAtLevel=1",
        # Away from UTC, so that a time that is shifted by the zone shows.
        "-Duser.timezone=Asia/Tokyo",
        *("-cp", os.pathsep.join(map(str, paths))),
        *("JdbcTests", f"127.0.0.1:{sql_server.port}"),
    ]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, timeout=240).stdout


@pytest.mark.parametrize("name", TESTS)
def test_jdbc(output, name):
    if f"passed {name}\n" not in output:
        report = re.search(rf"failed {name}\n.*?(?=^passed|^failed|\Z)", output, re.S | re.M)
        pytest.fail(report[0] if report else output, pytrace=False)


def test_the_example_prints_what_the_page_says(output):
    assert f"\n{EXAMPLE.output}passed testTheExampleInTheDocs\n" in f"\n{output}"
