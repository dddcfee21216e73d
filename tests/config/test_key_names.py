"""A node that runs from its config is told of keys, and not of flags that `start` lacks."""

import tomllib

import pytest
import tomli_w

from dsrnode.cluster.directories import free_addresses
from dsrnode.config.key_names import as_config_keys
from tests.support.processes import run_command


@pytest.mark.parametrize(
    ("message", "wanted"),
    [
        (
            "Use --drop-missing, or the column with --drop.",
            "Use [data] drop_missing, or the column with [data] drop.",
        ),
        ("t.csv: --target: no column 'y'.", "t.csv: [data] target: no column 'y'."),
        ("Use --method auto.", 'Use [job] method = "auto".'),
        ("--lambda and --l1-ratio clash", "[job] lambda and [job] l1_ratio clash"),
        ("the table's mark: --decimal ','.", "the table's mark: [data] decimal = ','."),
        ("with --drop 'Unnamed: 3'.", "with [data] drop = ['Unnamed: 3']."),
        ("Give --first-index 0.", "Give [data] first_index = 0."),
    ],
)
def test_flags_become_keys(message, wanted):
    assert as_config_keys(message) == wanted


@pytest.mark.parametrize(
    "message",
    [
        "no column 'a --drop b'.",
        'no column "it\'s --target".',
        "Run `dsrnode init --matrix A.npy`.",
        "Check --host-suffix and --config.",
        "in/--table: cannot be read, nor can --matrix.npy or a--drop",
    ],
)
def test_the_words_of_users_and_the_flags_of_other_commands_stay(message):
    assert as_config_keys(message) == message


@pytest.mark.parametrize(
    ("command", "change", "said"),
    [
        ("start", {"data": {"table": "../../t.csv", "target": "y"}}, "[data] drop_missing"),
        ("up", {"data": {"table": "../../t.csv"}}, "[data] target"),
        ("start", {"job": {"problem": "bpdn"}}, '[job]: problem = "bpdn" needs sigma'),
        ("up", {"job": {"method": "subgradient", "max_iterations": 1}}, "[job] max_iterations"),
    ],
)
def test_commands_that_run_a_config_name_no_flag(tmp_path, command, change, said):
    (tmp_path / "t.csv").write_text("a,b,c,y\n1,2,5,3\n?,1,1,1\n2,1,7,4\n")
    data = ["--table", "t.csv", "--target", "y", "--drop-missing"]
    with free_addresses(1) as (address,):
        more = ["--topology", "path:1", "--problem", "bp", "--base-port", address.port]
        assert run_command("init", "net", *data, *more, cwd=tmp_path).returncode == 0
        config = tmp_path / "net" / "n0" / "node.toml"
        config.write_text(tomli_w.dumps(tomllib.loads(config.read_text()) | change))
        where = ["--config", config] if command == "start" else ["net"]
        done = run_command(command, *where, cwd=tmp_path)
    assert said in done.stdout + done.stderr and " --" not in done.stdout + done.stderr
