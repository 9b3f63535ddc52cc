"""Runs the tests in go/, which prepare.js has compiled."""

import os
import re
import subprocess
from pathlib import Path

import adbc_driver_flightsql
import pytest

import clients_page

FOLDER = Path(__file__).parent / "go"
SOURCE = "".join(path.read_text() for path in sorted(FOLDER.glob("*_test.go")))
TESTS = re.findall(r"^func ((?:Test|Example)\w*)\(", SOURCE, re.M)


@pytest.mark.usefixtures("demo")
@pytest.mark.parametrize("name", TESTS)
def test_go(sql_server, name):
    (driver,) = Path(adbc_driver_flightsql.__file__).parent.glob("libadbc_driver_flightsql.*")
    (panel,) = clients_page.examples("sql")
    settings = {
        "INTEROP_ADDRESS": f"127.0.0.1:{sql_server.port}",
        "INTEROP_ADBC_DRIVER": str(driver),
        "INTEROP_PANEL": panel.code,
    }
    command = [FOLDER / "build/tests", "-test.v", "-test.timeout=2m", f"-test.run=^{name}$"]
    result = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True)
    if result.returncode != 0 or f"--- PASS: {name} " not in result.stdout:
        pytest.fail(result.stdout + result.stderr, pytrace=False)
    skipped = re.findall(r"--- SKIP: (\S+)", result.stdout)
    documented = re.findall(
        r"^\| `((?:Database|Connection|Statement)/\S+)`", clients_page.TEXT, re.M
    )
    expected = [f"{name}/{case}" for case in documented] if name == "TestValidation" else []
    assert sorted(skipped) == sorted(expected)


def test_the_example_in_the_docs_is_the_one_that_runs():
    (example,) = clients_page.examples("go")
    assert example.code.split() == re.search(r"func printSensors.*?\n}", SOURCE, re.S)[0].split()
