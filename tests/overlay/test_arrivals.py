"""What the overlay and the shaping of the tree make of the values that a link hands them."""

import logging
import random
from unittest import mock

import networkx as nx
import pytest

from dsrnode.collectives.election import EchoVote, ExploreVote
from dsrnode.collectives.network import TREE
from dsrnode.collectives.spanning import PathSearchStart, RootHandover, TreeBranch, shape_tree
from dsrnode.config.identity import Identity
from dsrnode.link.codec import MalformedError, decode, encode
from dsrnode.overlay.mailbox import Envelope
from dsrnode.overlay.waves import Dismissal, Overlay
from tests.support.bench import make_networks
from tests.support.inject import virtually


def owner_after(*values):
    async def main():
        identity, owner = Identity("a", "net", size=2, neighbours=("b",)), mock.Mock()
        log = logging.LoggerAdapter(logging.getLogger("dsrnode"))
        overlay = Overlay(identity, mock.Mock(), random.Random(0), owner, log)
        for value in values:
            payload, _ = encode(value)
            overlay.message_received("b", decode(payload), len(payload))
        return owner

    return virtually(main())


@pytest.mark.parametrize("kind", [ExploreVote, EchoVote, Dismissal])
def test_a_vote_takes_eight_bytes(kind):
    assert len(encode(kind(epoch=100, lot=2**32 - 1))[0]) == 8


def test_an_envelope_takes_two_bytes():
    message = TreeBranch(reach=1, size=1)
    assert len(encode(Envelope(TREE, message))[0]) == len(encode(message)[0]) + 2


def test_a_dismissal_that_comes_round_again_counts_once():
    owner = owner_after(Dismissal(1, 7), Dismissal(1, 7), Dismissal(2, 7))
    assert owner.dismissed.call_count == 2


@pytest.mark.parametrize(
    "value",
    [
        None,
        [],
        [0],
        [0, "content", "more"],
        [256, "content"],
        [True, "content"],
        [-1, 1],
        [-1, 1, 2, 3],
        {"channel": 0, "content": 1},
        ExploreVote(-1, 0),
        ExploreVote(2**62, 0),
        EchoVote(1, 2**32),
        EchoVote(True, 0),
        Dismissal("1", 0),
        TreeBranch(1, 1),
    ],
    ids=repr,
)
def test_any_other_value_is_refused(value):
    with pytest.raises(MalformedError):
        owner_after(value)


@pytest.mark.parametrize(
    "report", [[1, 1, False], TreeBranch(1, -1), PathSearchStart(), RootHandover(TreeBranch(1, 1))]
)
def test_shaping_refuses_a_child_that_reports_no_branch(report):
    async def main():
        parent, child = make_networks(nx.path_graph(2))
        await child.mailbox.send(("n0",), TREE, report)
        await shape_tree(parent.mailbox, ("n1",), parent=None, children=("n1",))

    with pytest.raises(MalformedError):
        virtually(main())
