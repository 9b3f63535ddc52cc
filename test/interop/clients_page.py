"""The examples of docs/clients.md."""

import io
import re
from contextlib import redirect_stdout
from typing import NamedTuple

from recorder import ROOT

TEXT = (ROOT / "docs/clients.md").read_text()


class Example(NamedTuple):
    code: str
    # The `text` block that follows the code, if one does.
    output: str


def examples(language):
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", TEXT, re.S | re.M)
    return [
        Example(code, after[1] if after[0] == "text" else "")
        for (kind, code), after in zip(blocks, [*blocks[1:], ("", "")], strict=True)
        if kind == language
    ]


def aimed_at(server, code):
    assert "8815" in code
    return code.replace("8815", str(server.port))


def run(code, server):
    with redirect_stdout(io.StringIO()) as output:
        exec(aimed_at(server, code), {})
    return output.getvalue()
