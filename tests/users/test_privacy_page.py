"""The manual's table of what leaves a node is that of the classes that declare it."""

import asyncio
from collections import Counter

import networkx as nx
import numpy as np
import pytest

from dsrnode.link.messages import code_of
from tests.support.bench import make_tasks
from tests.support.declarations import MARK, PAGE, declared_messages, meaning, tables


def test_the_page_lists_the_declared_messages():
    listed = PAGE.read_text(encoding="utf-8").partition(MARK)[2]
    assert listed == tables(), "run: python -m tests.support.declarations"


def test_each_message_says_what_it_holds():
    assert [kind for kind in declared_messages() if not meaning(kind).endswith((".", ".**"))] == []


@pytest.mark.parametrize("label", [code_of, lambda kind: kind.__name__], ids=["code", "name"])
def test_no_two_messages_can_be_confused(label):
    counts = Counter(map(label, declared_messages()))
    assert [kind for kind in declared_messages() if counts[label(kind)] > 1] == []


@pytest.mark.parametrize("value", [[1.0, 2.0], np.ones(2), {"rows": 3}])
def test_only_a_declared_message_can_be_sent(value):
    root, _ = make_tasks(np.eye(2), np.ones(2), nx.path_graph(2), "rows")
    network = root.network
    for attempt in (network.send(network.neighbours, value), network.broadcast(value, type(value))):
        with pytest.raises(AssertionError, match="declared"):
            asyncio.run(attempt)
    assert network.mailbox.bytes == 0
