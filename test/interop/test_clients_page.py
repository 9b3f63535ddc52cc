"""The Python examples of docs/clients.md. test_go.py and test_jdbc.py run the others."""

import pytest

from clients_page import examples, run

FIRST, *OTHERS = examples("python")


def test_the_first_example_prints_what_the_page_says(demo):
    assert demo == FIRST.output


@pytest.mark.usefixtures("demo")
@pytest.mark.parametrize("example", OTHERS, ids=lambda example: example.code.split()[1])
def test_an_example_prints_what_the_page_says(sql_server, example):
    assert run(example.code, sql_server) == example.output
