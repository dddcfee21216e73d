import dataclasses

import numpy as np
import pytest

from dsrnode import InputError, limits
from dsrnode.config.node_file import read_config, write_config
from dsrnode.topology.addresses import Address
from dsrnode.transport.keys import create_key_file, read_key_file

KEY = "rq:rM>}U?@Lns47E1%kR.o@n%FcmmsL/@{H8]yf7"
CONFIG = f"""
[node]
name = "n0"
listen = "tcp://127.0.0.1:5600"
secret_key_file = "node.key"
state_dir = "state"

[network]
name = "café"
size = 9

[data]
partition = "rows"
matrix = "A.npy"          # this node's share only
measurements = "b.npy"

[[neighbours]]
name = "n1"
address = "tcp://127.0.0.1:5601"
public_key = "{KEY}"

[job]
problem = "bp"
out = "x.npy"
"""


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "node.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_config(path)

    return read


def essence(config):
    return dataclasses.replace(config, job=None), config.job.to_options()


def test_paths_are_relative_to_the_file(read, tmp_path):
    config = read(CONFIG)
    assert (config.source.matrix, config.out) == (tmp_path / "A.npy", tmp_path / "x.npy")
    assert config.neighbours[0].address == Address("127.0.0.1", 5601)


@pytest.mark.parametrize(
    "saved",
    [
        CONFIG.encode("utf-8-sig"),
        CONFIG.encode("utf-16"),
        CONFIG.encode("utf-16-be"),
        CONFIG.encode("cp1252"),
        CONFIG.replace("\n", "\r\n"),
        CONFIG.replace("\n", "  \n\n\t"),
        CONFIG.replace("[node]", "[Node]").replace("size", "SIZE").replace('"rows"', '"Rows"'),
        CONFIG.replace('"bp"', '" BP "').replace('"n1"', '"n1 "').replace("tcp:", "TCP:"),
    ],
    ids=["BOM", "UTF-16", "no BOM", "Windows-1252", "CRLF", "spaces", "case", "padded values"],
)
def test_a_config_as_people_save_it_reads_like_the_clean_one(read, saved):
    assert essence(read(saved)) == essence(read(CONFIG))


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("listen", "lisen", r"\[node\]: unknown key 'lisen'. Did you mean 'listen'"),
        ("[[neighbours]]", "[[neighbors]]", "Did you mean 'neighbours'"),
        ("[[neighbours]]", "[neighbours]", "double brackets"),
        ("size = 9", 'size = "9"', "size must be a whole number"),
        ("size = 9", "size = 1", "must count this node and its 1 neighbours"),
        ("size = 9", "", "size is missing"),
        (":5601", ":99999", r"\[\[neighbours\]\] number 1: address: .* tcp://host:port"),
        (KEY, "short", "40 characters"),
        ('"n1"', '"n0"', "is this node"),
        ('"n0"', '"../n0"', "name"),
        ('"bp"', '"lasso"', r'\[job\]: problem = "lasso" needs lambda'),
        ('"bp"', '"bp"\nmethod = "dqa"', "dqa does not solve bp on rows.* use auto, nesterov"),
        ('"bp"', '"bp"\ntolerance = nan', ": tolerance must be a number above 0"),
        ('"bp"', '"bp"\nrho = 1', "auto on rows cannot honour rho"),
        ('"A.npy"', r'"data\new.npy"', "single quotes"),
        ('"rows"', "“rows”", "line 13.* straight quotes"),
        ("[node]", "format = 2\n[node]", "Upgrade"),
        ("[node]", "a = " + "[" * 5000 + "\n[node]", "nested too deeply"),
        ("[node]", "#" * limits.CONFIG_BYTES, "larger than the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_is_named_with_its_place_and_remedy(read, old, new, said):
    with pytest.raises(InputError, match=f"node.toml: .*{said}"):
        read(CONFIG.replace(old, new))


def test_a_written_config_reads_back_the_same_whatever_its_text(read):
    config = read(CONFIG.replace('"bp"', '"lasso"\nlambda = 0.5\nweights = [1, 2]'))
    hostile = dataclasses.replace(config.identity, network='a"\n[job]\nproblem = "bpdn')
    config = dataclasses.replace(config, identity=hostile, listen=Address("::1", 80))
    write_config(config)
    again = read_config(config.path)
    assert essence(again)[0] == essence(config)[0]
    assert again.job.lambda_ == 0.5 and np.array_equal(again.job.weights, [1, 2])


def test_a_key_file_is_private_and_is_never_overwritten(tmp_path):
    path = tmp_path / "node.key"
    keys = create_key_file(path)
    assert path.stat().st_mode & 0o777 == 0o600
    with pytest.raises(InputError, match="never overwritten"):
        create_key_file(path)
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode("utf-16"))
    assert read_key_file(path) == keys and keys.secret not in repr(keys)
    path.chmod(0o644)
    with pytest.raises(InputError, match="chmod 600"):
        read_key_file(path)
