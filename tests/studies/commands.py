"""Commands in the test's own process, which saves starting Python."""

import shlex

from typer.testing import CliRunner

from dsrnode.cli import make_app


def command(line):
    """What it printed. Bad input raises `InputError`."""
    words = shlex.split(line)
    outcome = CliRunner().invoke(make_app(words), words, catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.output
    return outcome.output
