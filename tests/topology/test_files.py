from pathlib import Path

import networkx as nx
import pytest

from dsrnode.errors import InputError
from dsrnode.topology import parse_topology, time_varying

SHIPPED = Path(__file__).parents[2] / "topologies"
LINKS = (("a", "b"), ("b", "c"))
TOML = 'format = 1\nnodes = ["a", "b", "c"]\nlinks = [["a", "b"], ["c", "b"]]\n'


def parse(tmp_path, name, content):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return parse_topology(str(tmp_path / name))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("g.toml", TOML),
        ("g.toml", TOML.replace("\n", "\r\n").encode("utf-16")),
        ("g.toml", 'Links = [["b", "c"], ["a", "b"], ["b", "a"]]'),
        ("g.toml", TOML.replace("= 1", '= "1"')),
        ("g.toml", TOML + '" One-Way" = []'),
        ("g.toml.txt", TOML),
        ("g.txt", "# a path\na b\n\n  c   b  # again\nb a\nb b\n"),
        ("g.txt", "a b 0.5\nb c 2\n"),
        ("g.txt", "a -- b\nb <-> c\n"),
        ("g.txt", "a->b\na <- b\nb c\n"),
        ("g.edgelist", "a b {'weight': 1}\nb c {}\n"),
        ("g.csv", "\ufeffLinks,,\r\nSource,Target,Type\r\na,b,fibre\r\n,,\r\nb, c,radio\r\n"),
        ("g.csv", 'sep=;\n"a";"b";0,5\nb;c;1\n'),
        ("g.csv", "km,to,from\n1,a,b\n,b,c\n"),
        ("g.tsv", "a\tb\nb\tc\n"),
        ("g.adjlist", "b a c\na\nc\n"),
        ("g.gml", "\n".join(nx.generate_gml(nx.Graph(LINKS)))),
        ("g.gml", "\n".join(nx.generate_gml(nx.MultiGraph(LINKS * 2)))),
        ("g.graphml", "\n".join(nx.generate_graphml(nx.Graph(LINKS)))),
        ("g.xml", "\n".join(nx.generate_graphml(nx.Graph(LINKS).to_directed())).encode("utf-16")),
    ],
    ids=lambda value: value if str(value).startswith("g.") else "",
)
def test_every_form_gives_the_same_graph(tmp_path, name, content):
    topology = parse(tmp_path, name, content)
    assert (topology.names, topology.links, topology.phases) == (("a", "b", "c"), LINKS, ())


def test_gml_in_the_manner_of_the_topology_zoo(tmp_path):
    labels = ["New York", "None", "None", "Z&#252;rich", "Genève"]
    nodes = "".join(f'node [\n id {at}\n label "{text}"\n]\n' for at, text in enumerate(labels))
    pairs = [(0, 1), (0, 1), (1, 2), (2, 2), (2, 3), (3, 4)]
    edges = "".join(f'edge [\n source {a}\n target {b}\n id "e1"\n]\n' for a, b in pairs)
    topology = parse(tmp_path, "zoo.gml", f'graph [\n label "Zoo"\n{nodes}{edges}]\n')
    assert topology.names == ("New-York", "None", "None-2", "Zurich", "Geneve")
    assert topology.links == tuple(zip(topology.names, topology.names[1:], strict=False))


def test_arrows_count_unless_yed_drew_them(tmp_path):
    text = "\n".join(nx.generate_graphml(nx.DiGraph([*LINKS, ("c", "a")])))
    assert parse(tmp_path, "g.graphml", text).schedule("a") == ((("b",), ("c",)),)
    drawn = text.replace("<graphml", '<graphml xmlns:y="http://www.yworks.com/xml/graphml"')
    assert parse(tmp_path, "g.graphml", drawn).schedule("a") == ()


def test_addresses(tmp_path):
    text = 'links = [["a.b", "c"]]\n[addresses]\na.b = "Host.example.org:1"\nc = "tcp://[::1]:2"'
    expected = {"a.b": "tcp://host.example.org:1", "c": "tcp://[::1]:2"}
    assert parse(tmp_path, "g.toml", text).addresses == expected


def test_one_way_links_and_phases(tmp_path):
    text = 'links = [["a", "b"]]\none_way = [["b", "c"]]\n[[phases]]\n'
    topology = parse(tmp_path, "g.toml", text + '[[phases]]\none_way = [["c", "a"]]')
    assert topology.neighbours("a") == ("b", "c")
    assert topology.schedule("a") == ((("b",), ("b",)), (("b",), ("b", "c")))
    assert topology.schedule("c") == (((), ("b",)), (("a",), ("b",)))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("g.toml", TOML.replace('"a", "b", "c"', '"z", "a", "b", "c"'), "from a to z"),
        ("g.toml", TOML.replace("links", "one_way"), "no path from a to c"),
        ("g.toml", 'one_way = [["a", "b"]]', "no path to a from b"),
        ("g.toml", TOML.replace("links", "link"), "Did you mean 'links'"),
        ("g.toml", TOML.replace("= 1", "= 2"), "format 2"),
        ("g.toml", TOML.replace("= 1", "= 2") + "novelty = 1", "format 2"),
        ("g.toml", TOML + "Links = []", "links is given twice"),
        ("g.toml", TOML + "[[phases]]\nlink = []", "number 1: unknown key 'link'"),
        ("g.toml", TOML.replace('["c", "b"]', '["d", "b"]'), "unknown node 'd'"),
        ("g.toml", TOML.replace('["c", "b"]', '["c", "c"]'), "itself"),
        ("g.toml", TOML.replace('["c", "b"]', '"c"'), "pairs of names"),
        ("g.toml", TOML.replace('"c"', '"../c"'), "cannot be a node's name"),
        ("g.toml", TOML + "phases = 3", "must be tables"),
        ("g.toml", TOML + '[addresses]\nd = "h:1"', "unknown node 'd'"),
        ("g.toml", TOML + '[addresses]\na = "h:70000"', "address of a"),
        ("g.toml", TOML + '[addresses]\na = "*:5600"', "address of a"),
        ("g.toml", TOML + '[addresses]\na = "-h:5600"', "address of a"),
        ("g.toml", TOML + '[addresses]\na = "h:1"\nb = "h:1"', "a and b share"),
        ("g.toml", "", "from 1 to"),
        ("g.txt", "", "no links"),
        ("g.txt", "a b\nb c\nd e\n", "to d, e"),
        ("g.txt", "New York Boston\n", "line 1"),
        ("g.txt", "0 1 2\n1 2\n", "adjlist"),
        ("g.txt", "a b\nA c\n", "letter case"),
        ("g.csv", "0,1,0\n1,0,1\n0,1,0\n", "adjacency matrix"),
        ("g.gml", "graph [ node [ id 0 ]", "not valid GML"),
        ("g.graphml", "<graphml><graph>", "not valid GraphML"),
        ("g.graphml", '<!DOCTYPE g [<!ENTITY a "b">]><graphml/>', "entities"),
    ],
    ids=lambda value: value[-20:],
)
def test_refusal_names_the_file_and_the_cause(tmp_path, name, content, message):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        parse(tmp_path, name, content)


@pytest.mark.parametrize(
    ("name", "shorthand"),
    [
        ("ring", "ring:9"),
        ("star", "star:9"),
        ("path", "path:9"),
        ("erdos-renyi", "er:9:0.25"),
        ("geometric", "geometric:9:0.5"),
        ("barabasi-albert", "ba:9"),
    ],
)
def test_shipped_file_is_the_graph_that_its_comment_names(name, shorthand):
    assert shorthand in (SHIPPED / f"{name}.toml").read_text()
    assert parse_topology(f"{SHIPPED}/{name}.toml").links == parse_topology(shorthand).links


def test_other_shipped_files():
    expected = time_varying(parse_topology("er:9:0.25")).phases
    assert parse_topology(f"{SHIPPED}/time-varying.toml").phases == expected
    assert parse_topology(f"{SHIPPED}/one-way-ring.toml").schedule("n0") == ((("n1",), ("n4",)),)
    hosts = parse_topology(f"{SHIPPED}/hosts.toml")
    assert tuple(hosts.addresses) == hosts.names
