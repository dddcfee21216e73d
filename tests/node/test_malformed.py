"""A message that fails its check on arrival is counted and logged, and the node goes on."""

import asyncio
from unittest import mock

import msgspec
import pytest

from dsrnode.node.rollcall.agenda import Agenda
from dsrnode.node.rollcall.statement import Statement
from dsrnode.node.rollcall.verdict import Verdict
from dsrnode.node.running.conclusion import Conclusion, Tally
from dsrnode.node.status import describe_node
from dsrnode.overlay.mailbox import WaveMailbox
from dsrnode.problems.job import Job
from tests.support.inject import make_world, virtually
from tests.support.problems import planted

A, B, _ = planted()


def two_jobs_after_spoiling(kind, **fields):
    """Their results and what the nodes dropped, if the first such message has these fields."""
    send, spoilt = WaveMailbox.send, []

    def spoil(value):
        if isinstance(value, list):
            return [spoil(each) for each in value]
        if isinstance(value, kind) and not spoilt:
            value = msgspec.structs.replace(value, **fields)
            spoilt.append(value)
        return value

    async def spoiling(mailbox, peers, channel, value):
        await send(mailbox, peers, channel, spoil(value))

    async def main():
        nodes, results = make_world(A, B, "path:2", None).nodes, []
        await asyncio.sleep(1)
        with mock.patch.object(WaveMailbox, "send", spoiling):
            for _ in range(2):
                outcome = asyncio.get_running_loop().create_future()
                nodes["n0"].submit(Job(), outcome.set_result)
                results.append(await outcome)
        return results, sorted((describe_node(node)["dropped"] for node in nodes.values()), key=len)

    return virtually(main())


def complaints(caplog):
    return [text for text in caplog.messages if "dropped a malformed message" in text]


@pytest.mark.parametrize(
    ("kind", "fields", "said"),
    [
        (Statement, {"headings": None}, "a bad Statement"),
        (Statement, {"agenda": Agenda(None, {"id": ["stop", "now"]}, {})}, "a bad Statement"),
        (Verdict, {"action": "dance"}, "a bad Verdict"),
        (Verdict, {"options": {"problem": "chess"}}, "a bad job"),
    ],
)
def test_a_roll_call_is_held_again(kind, fields, said, caplog):
    results, dropped = two_jobs_after_spoiling(kind, **fields)
    assert [result.status for result in results] == ["optimal", "optimal"]
    assert dropped == [{}, {"malformed": 1}]
    (complaint,) = complaints(caplog)
    assert said in complaint


def test_a_job_is_stopped_in_the_name_of_the_node_that_got_it(caplog):
    (first, second), dropped = two_jobs_after_spoiling(Tally, rounds="many")
    (record,) = (each for each in caplog.records if "a bad Tally" in each.getMessage())
    assert first.status == "stopped" and second.status == "optimal"
    assert first.reason == f"auto got a malformed message at {record.node}. Its log has the cause."
    assert dropped == [{}, {"malformed": 1}]


def test_the_next_job_runs_after_a_bad_conclusion(caplog):
    (_, second), dropped = two_jobs_after_spoiling(Conclusion, gap="small")
    assert second.status == "optimal" and dropped == [{}, {"malformed": 1}]
    assert len(complaints(caplog)) == 1


def test_bytes_that_are_no_message_end_only_the_link_session(caplog):
    async def main():
        nodes = make_world(A, B, "path:2", None).nodes
        await asyncio.sleep(1)
        nodes["n1"].overlay.connections["n0"].send(b"\xc1")
        outcome = asyncio.get_running_loop().create_future()
        nodes["n1"].submit(Job(), outcome.set_result)
        return await outcome, describe_node(nodes["n0"])["dropped"]

    result, dropped = virtually(main())
    assert result.status == "optimal" and dropped == {"malformed": 1}
    (complaint,) = complaints(caplog)
    assert "from n1" in complaint
