"""Run the two commands as a user does, in this process or in another."""

import io
import json
import subprocess
import sys
import time
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from unittest import mock

from pvedge import cli
from pvedge_trainer import cli as trainer_cli


@dataclass
class Result:
    status: int
    out: str
    err: str

    def ok(self):
        assert self.status == 0, self.out + self.err
        return self

    def json(self):
        return json.loads(self.ok().out)

    def refused(self, *words):
        assert self.status == 2, self.out + self.err
        assert all(word in self.err for word in words), self.err


def _call(main, arguments, typed):
    out, err, status = io.StringIO(), io.StringIO(), 0
    with (
        mock.patch.object(sys, "argv", ["pvedge", *map(str, arguments)]),
        mock.patch.object(sys, "stdin", io.StringIO(typed)),
        redirect_stdout(out),
        redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as stop:
            status = stop.code or 0
    return Result(status, out.getvalue(), err.getvalue())


def pvedge(*arguments, typed=""):
    return _call(cli.main, arguments, typed)


def trainer(*arguments):
    return _call(trainer_cli.main, arguments, "")


@contextmanager
def running(folder, *options, prefix=()):
    """The real service. Leaving the block sends SIGTERM."""
    command = [*prefix, sys.executable, "-m", "pvedge", "run", str(folder), *map(str, options)]
    with subprocess.Popen(command) as process:
        try:
            yield process
        finally:
            process.terminate()


def eventually(condition, seconds=90, step_s=0.05):
    """The condition's first true value. The limit only ends a test that hangs."""
    give_up = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < give_up, "gave up waiting"
        time.sleep(step_s)
    return value
