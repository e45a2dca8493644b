"""Running the command line inside the test process."""

import contextlib
import io
import json
import sys
from typing import NamedTuple
from unittest import mock

from ies_gym.cli import main


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


def run(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["ies-gym", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as stop:
            return Run(stop.code or 0, out.getvalue(), err.getvalue())
    return Run(0, out.getvalue(), err.getvalue())
