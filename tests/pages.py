"""Running the examples of a page of the manual, in the current folder."""

import re
import shlex
from pathlib import Path

from tests.commands import run


def blocks(page):
    return re.findall(r"^```(python|sh|toml|csv)\n(.*?)^```", page, re.S | re.M)


def run_examples(page, name):
    """Write the page's files, and run its Python and its `ies-gym` commands in order."""
    names = {"__name__": "example"}
    for language, text in blocks(page):
        if file := re.match(r"# file: (\S+)\n", text):
            Path(file[1]).write_text(text[file.end() :], encoding="utf-8")
        elif language == "python":
            exec(compile(text, name, "exec"), names)
        elif language == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                if line.startswith("ies-gym "):
                    result = run(*shlex.split(line, comments=True)[1:])
                    assert result.status == 0, f"{line}\n{result.err}"
                    print(result.out, end="")
