"""A graph for people: a drawing, its size, and where one failure would split it."""

from __future__ import annotations

import textwrap
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

from dsrnode import files
from dsrnode.errors import InputError, listing, missing_extra
from dsrnode.topology.graph import Link, Topology

_NAMED_NODES = 50  # beyond this, names would hide the drawing
_DRAWN_NODES = 300  # beyond this, a good layout takes too long
_LISTED = 20  # names or links in one line of the summary
_SEARCHES_AT_ONCE = 256  # for the diameter; each holds a distance to every node
_WIDTH = 78  # characters, to fit a terminal of 80
_TITLE_WIDTH = 10

# The drawing in a terminal. Only its looks rest on these.
_FEWEST_LINES, _MOST_LINES = 8, 28  # between them, it gains a line for every two nodes
_COLUMNS_PER_LINE = 4
_VERTICAL_STRETCH = 1.5  # keeps the nodes of a flat graph on different lines
_LEAST_EXTENT = 1e-9  # a path has no height to divide by
_LABEL_CHARACTERS = 16

# Unicode's Braille characters: the first, and the bit of each dot.
_BRAILLE_BLANK = 0x2800
_BRAILLE_DOTS = np.array([[1, 8], [2, 16], [4, 32], [64, 128]])
_DOTS_DOWN, _DOTS_ACROSS = _BRAILLE_DOTS.shape

# The saved picture.
_PICTURES = (".png", ".svg", ".pdf")
_INCHES, _DOTS_PER_INCH = (9, 6.5), 130
_NAMED_NODE_AREA, _UNNAMED_NODE_AREA = 120, 12  # in square points
_LABEL_STYLE: dict[str, Any] = {
    "xytext": (0, 8),
    "textcoords": "offset points",
    "ha": "center",
    "size": 9,
}
_PLAIN, _WEAK = "#4878a8", "#d1495b"


def describe(topology: Topology) -> str:
    graph = _graph(topology)
    degrees = [len(topology.neighbours(name)) for name in topology.names]
    cut_nodes, bridges = weak_points(topology)
    facts = {
        "Nodes": f"{len(degrees):,}",
        "Links": f"{len(topology.links):,}",
        "Diameter": str(diameter(topology)),
        "Degree": f"{min(degrees)} to {max(degrees)}, mean {np.mean(degrees):.1f}",
        "Cut nodes": listing(cut_nodes, most=_LISTED) or "none",
        "Bridges": listing((" -- ".join(link) for link in bridges), most=_LISTED) or "none",
    }
    if one_way := _one_way(topology):
        facts["One-way"] = listing((" -> ".join(link) for link in one_way), most=_LISTED)
    if len(topology.phases) > 1:
        facts["Schedule"] = f"{len(topology.phases)} phases; the other figures are of their union"
    summary = [f"{name:<{_TITLE_WIDTH}} {value}" for name, value in facts.items()]
    if cut_nodes or bridges:
        summary.append("The loss of any one cut node or bridge splits the network.")
    sections = [_sketch(graph)] if 1 < len(graph) <= _DRAWN_NODES else []
    if len(graph) <= _NAMED_NODES:
        sections.append(_neighbour_list(topology))
    wrapped = (
        textwrap.fill(
            line, _WIDTH, subsequent_indent=" " * (_TITLE_WIDTH + 1), break_on_hyphens=False
        )
        for line in summary
    )
    return "\n\n".join([*sections, "\n".join(wrapped)])


def diameter(topology: Topology) -> int:
    """The most hops that a message needs, following one-way links only forwards."""
    from scipy.sparse.csgraph import dijkstra

    matrix = nx.to_scipy_sparse_array(_directed(topology), dtype=float)
    size = len(topology.names)
    batches = np.array_split(np.arange(size), 1 + size // _SEARCHES_AT_ONCE)
    return int(max(dijkstra(matrix, indices=batch).max() for batch in batches))


def weak_points(topology: Topology) -> tuple[list[str], list[Link]]:
    """The nodes and the links whose loss would split the graph, taking all links as two-way."""
    graph = _graph(topology)
    cut_nodes = set(nx.articulation_points(graph))
    bridges = set(map(frozenset, nx.bridges(graph)))
    return (
        [name for name in topology.names if name in cut_nodes],
        [link for link in topology.links if frozenset(link) in bridges],
    )


def draw(topology: Topology, path: Path) -> None:
    """Save a picture, with the weak points in red."""
    path = Path(path)
    if path.suffix.lower() not in _PICTURES:
        raise InputError(f"{path}: unknown format. End the name in one of {listing(_PICTURES)}.")
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise missing_extra("Drawing a topology", "plot") from None

    graph = _graph(topology)
    places = _layout(graph)
    cut_nodes, bridges = (set[Any](found) for found in weak_points(topology))
    is_small = len(graph) <= _NAMED_NODES
    figure = Figure(figsize=_INCHES, layout="constrained")
    axes = figure.subplots()
    one_way = _one_way(topology)
    arrows = set(map(frozenset, one_way))
    plain = [link for link in topology.links if frozenset(link) not in arrows]
    dot = _NAMED_NODE_AREA if is_small else _UNNAMED_NODE_AREA
    colours = [_WEAK if link in bridges else "#a0a8b0" for link in plain]
    nx.draw_networkx_edges(graph, places, plain, edge_color=colours, ax=axes)
    nx.draw_networkx_edges(nx.DiGraph(one_way), places, edge_color=_PLAIN, node_size=dot, ax=axes)
    colours = [_WEAK if name in cut_nodes else _PLAIN for name in graph]
    nx.draw_networkx_nodes(graph, places, node_size=dot, node_color=colours, ax=axes)
    for name in graph if is_small else ():
        axes.annotate(name, places[name], **_LABEL_STYLE)
    title = f"{len(graph):,} nodes, {len(topology.links):,} links, diameter {diameter(topology)}"
    axes.set_title(title + ("; cut nodes and bridges in red" if cut_nodes or bridges else ""))
    axes.set_axis_off()
    with files.atomic_write(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=_DOTS_PER_INCH)


def _graph(topology: Topology) -> Any:
    graph = nx.Graph()
    graph.add_nodes_from(topology.names)
    graph.add_edges_from(topology.links)
    return graph


def _directed(topology: Topology) -> Any:
    graph = nx.DiGraph(_graph(topology))
    graph.remove_edges_from((receiver, sender) for sender, receiver in _one_way(topology))
    return graph


def _one_way(topology: Topology) -> list[Link]:
    arcs = dict.fromkeys(arc for phase in topology.phases for arc in phase)
    return [(sender, receiver) for sender, receiver in arcs if (receiver, sender) not in arcs]


def _layout(graph: Any) -> Any:
    if len(graph) <= _DRAWN_NODES:
        return nx.kamada_kawai_layout(graph)
    return nx.circular_layout(list(nx.dfs_preorder_nodes(graph)))


def _neighbour_list(topology: Topology) -> str:
    width = max(map(len, topology.names))
    lines = []
    for name in topology.names:
        address = f"  ({topology.addresses[name]})" if name in topology.addresses else ""
        lines.append(f"{name:<{width}}  {listing(topology.neighbours(name))}{address}".rstrip())
    return "\n".join(lines)


def _sketch(graph: Any) -> str:
    """Links as lines of Braille dots, of which a character has 4 × 2, under the nodes' names."""
    points = np.array(list(_layout(graph).values()))
    points -= points.mean(axis=0)
    points = points @ np.linalg.svd(points, full_matrices=False)[2].T  # the long way across
    points -= points.min(axis=0)
    extent = points.max(axis=0)
    tallest = min(_MOST_LINES, _FEWEST_LINES + len(graph) // 2)
    height = 1 + round((tallest - 1) * min(1, _VERTICAL_STRETCH * extent[1] / extent[0]))
    width = min(_WIDTH, _COLUMNS_PER_LINE * tallest + 2 * max(map(len, graph)))
    dots = np.zeros((_DOTS_DOWN * height, _DOTS_ACROSS * width), dtype=int)
    margins = np.array([2 * _DOTS_ACROSS, _DOTS_DOWN // 2])  # two characters, and half a line
    room = np.array(dots.shape[::-1]) - 2 * margins
    scaled = points / np.maximum(extent, _LEAST_EXTENT) * room + margins
    places = dict(zip(graph, scaled, strict=True))
    for first, second in graph.edges:
        line = np.linspace(places[first], places[second], _DOTS_ACROSS * _WIDTH)
        across, down = line.astype(int).T
        dots[down, across] = 1
    codes = np.einsum(
        "aibj,ij->ab", dots.reshape(height, _DOTS_DOWN, width, _DOTS_ACROSS), _BRAILLE_DOTS
    )
    canvas = [[chr(_BRAILLE_BLANK + code) if code else " " for code in row] for row in codes]
    taken = np.zeros((height, width), dtype=bool)
    for name, (across, down) in places.items():
        row, column = int(down) // _DOTS_DOWN, int(across) // _DOTS_ACROSS
        label = name[:_LABEL_CHARACTERS]
        start = min(max(0, column - len(label) // 2), width - len(label))
        if (
            len(graph) > _NAMED_NODES
            or taken[row, max(0, start - 1) : start + len(label) + 1].any()
        ):
            label, start = ("" if taken[row, column] else "●"), column
        canvas[row][start : start + len(label)] = label
        taken[row, start : start + len(label)] = True
    return "\n".join("".join(row).rstrip() for row in canvas)
