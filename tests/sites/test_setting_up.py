"""`dsrnode site` and `dsrnode network`, and the files that they write."""

import math
import tomllib

import networkx as nx
import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st

from dsrnode import cli
from dsrnode.config.cards import Card, read_card, write_card
from dsrnode.config.network_file import read_network_file
from dsrnode.config.node_file import read_config, read_own_config
from dsrnode.errors import InputError
from dsrnode.topology.addresses import Address
from dsrnode.topology.dialable import MOST_CORE_LINKS, dialable_topology
from dsrnode.transport.keys import find_key, read_key_file
from tests.support.sites import write_table

DATA = "--table t.csv --target outcome"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Gives the exit code, and all that was printed."""
    monkeypatch.chdir(tmp_path)
    write_table(tmp_path / "t.csv", 0)

    def run_line(line):
        monkeypatch.setattr("sys.argv", ["dsrnode", *line.split()])
        with pytest.raises(SystemExit) as end:
            cli.main()
        return end.value.code, "".join(capsys.readouterr())

    return run_line


@pytest.fixture
def cards(run, tmp_path):
    """a and b can be dialled, and c and d cannot."""
    for name in "abcd":
        address = Address(f"{name}.example.org", 5600) if name in "ab" else None
        write_card(Card(name, zmq.curve_keypair()[0].decode(), address), tmp_path / f"{name}.toml")


@settings(max_examples=60)
@given(st.integers(1, 70), st.integers(0, 70))
def test_the_chosen_links_can_be_dialled_and_are_few_short_and_redundant(reachable, callers):
    names = [f"s{number}" for number in range(reachable + callers)]
    core = names[callers:]
    graph = nx.Graph(dialable_topology(names, core).links)
    graph.add_nodes_from(names)
    assert all(first in core or second in core for first, second in graph.edges)
    assert max(dict(graph.degree).values()) <= MOST_CORE_LINKS + math.ceil(2 * callers / reachable)
    assert nx.diameter(graph) <= math.ceil(math.log2(reachable)) + 2
    assert reachable == 1 or nx.is_biconnected(graph)


def test_a_card_and_a_network_file_hold_no_secret_and_no_data(run, tmp_path):
    code, printed = run(f"site a --name a --address a.example.org:5600 {DATA}")
    assert code == 0 and "12 × 4" in printed and "target: outcome" in printed
    assert run("network study a")[0] == 0
    keys = read_key_file(tmp_path / "a" / "node.key")
    card = {"name": "a", "public_key": keys.public, "address": "tcp://a.example.org:5600"}
    assert tomllib.loads((tmp_path / "a" / "card.toml").read_text()) == {"format": 1, **card}
    network = tomllib.loads((tmp_path / "network.toml").read_text())
    assert network.keys() == {"format", "name", "fingerprint", "made_at", "sites"}
    assert network["sites"] == [{**card, "neighbours": []}]
    assert tomllib.loads((tmp_path / "a" / "node.toml").read_text())["network"] == {
        "file": "network.toml"
    }


@pytest.mark.parametrize(
    ("flags", "listen"),
    [
        ("", None),
        ("--address 192.0.2.7:5600", "tcp://0.0.0.0:5600"),
        ("--address a.example.org:5600", "tcp://[::]:5600"),
        ("--address localhost:5600", "tcp://localhost:5600"),
        ("--address a.example.org:443 --listen 10.0.0.2:5600", "tcp://10.0.0.2:5600"),
    ],
)
def test_a_site_listens_only_where_it_is_dialled(run, tmp_path, flags, listen):
    assert run(f"site a --name a {flags} {DATA}")[0] == 0
    config = read_own_config(tmp_path / "a")
    assert config.listen == (listen and Address.parse(listen))
    assert config.source.table == tmp_path / "t.csv"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("site a --name a --table t.csv --target outcom", "Did you mean 'outcome'"),
        ("site a --name a --table none.csv --target outcome", "none.csv"),
        ("site a --name a", "--table"),
        (f"site a {DATA}", "Add --name"),
        (f"site a --name Zürich {DATA}", "cannot be a node's name"),
        (f"site a --name a --address 0.0.0.0:5600 {DATA}", "nobody can dial"),
        (f"site a --name a --address a.example.org {DATA}", "not an address"),
        (f"site a --name a --listen 0.0.0.0:5600 {DATA}", "Add --address"),
        (f"site t.csv --name a {DATA}", "is a file"),
        ("site a --new-key", "cannot be read"),
    ],
)
def test_a_site_that_is_refused_leaves_nothing(run, tmp_path, line, words):
    code, printed = run(line)
    assert code == 2 and words in printed
    assert [path.name for path in tmp_path.iterdir()] == ["t.csv"]


def test_a_site_that_is_made_again_keeps_its_key_and_its_owners_settings(run, tmp_path):
    run(f"site a --name a {DATA}")
    config, first = tmp_path / "a" / "node.toml", read_card(tmp_path / "a")
    config.write_text(edited := config.read_text().replace("[node]", "[node]\nthreads = 3 # ours"))
    printed = run(f"site a --name a --address a.example.org:1 {DATA} --drop age")[1]
    assert "these changes: listen was not set; drop was not set." in printed
    assert read_card(tmp_path / "a") == Card("a", first.public_key, Address("a.example.org", 1))
    again = read_own_config(config)
    assert (again.threads, again.source.drop) == (3, ["age"])
    assert (tmp_path / "a" / "node.previous.toml").read_text() == edited
    assert "is the site a" in run(f"site a --name b {DATA}")[1]


def test_the_key_in_use_is_the_one_that_the_network_file_has(run, tmp_path):
    run(f"site a --name a {DATA}")
    with pytest.raises(InputError, match=r"network\.toml: is missing"):
        read_config(tmp_path / "a")
    run("network study a --out a/network.toml")
    assert run("site a --new-key")[0] == 0
    card = read_card(tmp_path / "a")
    assert run("site a --new-key")[0] == 0 and read_card(tmp_path / "a") == card
    assert find_key(read_config(tmp_path / "a"))[1].name == "node.key"
    assert "With a new key: a." in run("network study a --out a/network.toml")[1]
    assert find_key(read_config(tmp_path / "a"))[1].name == "node.next.key"
    (tmp_path / "a" / "node.next.key").unlink()
    with pytest.raises(InputError, match="has another key for a"):
        find_key(read_config(tmp_path / "a"))


@pytest.mark.usefixtures("cards")
def test_the_fingerprint_follows_the_content_alone(run, tmp_path):
    def fingerprint(line):
        code, printed = run(f"network {line}")
        network = read_network_file(tmp_path / "network.toml")
        assert code == 0 and network.fingerprint in printed
        return network.fingerprint

    first = fingerprint("study a.toml b.toml c.toml")
    assert fingerprint("study c.toml a.toml b.toml") == first
    (tmp_path / "links.txt").write_text("a b\nb c\n")
    others = ["trial a.toml b.toml c.toml", "study a.toml b.toml d.toml"]
    others.append("study a.toml b.toml c.toml --topology links.txt")
    found = [first, *map(fingerprint, others)]
    assert len(set(found)) == 4


@pytest.mark.usefixtures("cards")
def test_single_points_of_failure_and_changes_are_named(run):
    assert "warning: a is a single point of failure" in run("network s a.toml c.toml d.toml")[1]
    printed = run("network s a.toml b.toml c.toml")[1]
    assert "warning" not in printed and "Joining: b.\nLeaving: d." in printed


@pytest.mark.usefixtures("cards")
@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("study c.toml d.toml", "No card has an address"),
        ("study a.toml c.toml a.toml", "a.toml: has the same name as a.toml"),
        ("a.toml b.toml c.toml", "Give the network's name first"),
        ("study a.toml e/node.key", "secret key"),
        ("study a.toml e/node.toml", "a node's config"),
        ("study a.toml t.csv", "not valid TOML"),
        ("study a.toml c.toml d.toml --topology links.txt", "c and d are linked, but neither"),
        ("study a.toml b.toml c.toml d.toml --topology links.txt", "leaves out b"),
        ("study a.toml c.toml --topology links.txt", "no card is named d"),
        ("study a.toml c.toml --out c.toml", "It was not replaced"),
    ],
)
def test_cards_that_make_no_network_are_refused(run, tmp_path, line, words):
    run(f"site e --name e {DATA}")
    (tmp_path / "links.txt").write_text("a c\nc d\n")
    code, printed = run(f"network {line}")
    assert code == 2 and words in printed
    assert not (tmp_path / "network.toml").exists() and read_card(tmp_path / "c.toml")


@pytest.mark.usefixtures("cards")
def test_no_part_of_a_network_file_reads_as_another_network(run, tmp_path):
    run("network study a.toml b.toml c.toml d.toml")
    path = tmp_path / "network.toml"
    text, fingerprint = path.read_text(), read_network_file(path).fingerprint
    # The last list of neighbours only repeats what the others say.
    parts = [text[:end] for end in range(text.rindex("neighbours") - 1)]
    for damaged in [*parts, text.replace("5600", "5601")]:
        path.write_text(damaged)
        with pytest.raises(InputError, match=r"network\.toml: was changed or cut short"):
            read_network_file(path)
    path.write_text(text.replace("\n", " \r\n"), encoding="utf-16")  # as after a trip by mail
    assert read_network_file(path).fingerprint == fingerprint


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ('file = "network.toml"\nsize = 2', "size does not go with"),
        ('file = "network.toml"\n[[neighbours]]', "neighbours does not go with"),
        ('name = "n"\nsize = 2\n[[neighbours]]\nname = "b"\npublic_key = "KEY"', "must dial"),
    ],
)
def test_a_config_that_contradicts_itself_is_refused(tmp_path, more, words):
    more = more.replace("KEY", zmq.curve_keypair()[0].decode())
    (tmp_path / "node.toml").write_text(f'[node]\nname = "a"\n[data]\n[network]\n{more}\n')
    with pytest.raises(InputError, match=words):
        read_config(tmp_path)


@pytest.mark.parametrize("command", ["compose", "swarm", "kubernetes"])
def test_sites_are_not_deployed_from_one_place(run, command):
    run(f"site net/a --name a {DATA}")
    run("network study net/a --out net/a/network.toml")
    code, printed = run(f"{command} net")
    assert code == 2 and "dsrnode init" in printed
