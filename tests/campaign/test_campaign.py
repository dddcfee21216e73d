import pytest

from dsrnode.link.machine import Link
from dsrnode.node.checkpoints.saved_state import SavedState, Suitability
from dsrnode.node.membership import Membership
from dsrnode.node.pins import Pins
from dsrnode.node.rollcall.settings import CommonSettings
from dsrnode.node.running import checking
from dsrnode.simulation.world import MemoryOrigin
from tests.campaign.__main__ import attempt, is_about_sites, replay_line
from tests.campaign.scenario import draw

BATCH = 25


@pytest.mark.parametrize("first", range(0, 200, BATCH))
def test_every_node_ends_with_the_answer_or_the_truth(first):
    broken = [seed for seed in range(first, first + BATCH) if "violation" in attempt(seed)[1]]
    assert not broken, "\n".join(map(replay_line, broken))


def test_the_campaign_catches_a_link_that_delivers_duplicates(monkeypatch, capsys):
    receive_data = Link._receive_data

    def without_duplicate_removal(self, session, now, number, chunk, more):
        if number < session.received:
            self.events.append(chunk)
        receive_data(self, session, now, number, chunk, more)

    monkeypatch.setattr(Link, "_receive_data", without_duplicate_removal)
    seeds = (seed for seed in range(300) if any(f.kind == "duplicate" for f in draw(seed).faults))
    caught = next((seed for seed in seeds if "violation" in attempt(seed)[1]), None)
    assert caught is not None
    assert replay_line(caught) in capsys.readouterr().out


def is_caught_where_data_changes(capsys):
    seeds = (
        each.seed
        for each in map(draw, range(1000))
        if each.changes and each.job.path and not (each.job.masked or each.job.loss)
    )
    is_caught = any("violation" in attempt(seed)[1] for seed in seeds)
    return is_caught and "right for no version of the data" in capsys.readouterr().out


def test_the_campaign_catches_a_checkpoint_of_other_data_that_is_trusted(monkeypatch, capsys):
    suitability = SavedState.suitability

    def trusting(self, *arguments):
        found = suitability(self, *arguments)
        return Suitability.SAME_DATA if found == Suitability.OTHER_DATA else found

    async def unchecked(task, method):
        return await method.load()(task)

    monkeypatch.setattr(SavedState, "suitability", trusting)
    monkeypatch.setattr(checking, "checked_answer", unchecked)  # it would mend the answer
    assert is_caught_where_data_changes(capsys)


def test_the_campaign_catches_a_node_that_keeps_data_that_was_replaced(monkeypatch, capsys):
    monkeypatch.setattr(MemoryOrigin, "has_changed", lambda self: False)
    assert is_caught_where_data_changes(capsys)


def test_the_campaign_catches_a_masked_job_that_goes_on_with_other_sites_or_data(
    monkeypatch, capsys
):
    monkeypatch.setattr(Pins, "keep", lambda *arguments: None)
    seeds = (each.seed for each in map(draw, range(1000)) if each.job.masked and each.changes)
    assert any(
        attempt(seed) and "over different sites" in capsys.readouterr().out for seed in seeds
    )


@pytest.mark.parametrize(
    ("owner", "name", "broken", "words"),
    [
        (Membership, "_keep", lambda self, awaits_meeting: None, "went by an old file"),
        (Membership, "cuts_off_a_key", lambda self, following: False, "removed took part"),
        (CommonSettings, "merged", lambda self, other: self, "ran under two files"),
    ],
    ids=["a majority of a new file", "a key that stays", "files that differ"],
)
def test_the_campaign_catches_a_careless_change_of_members(
    monkeypatch, capsys, owner, name, broken, words
):
    monkeypatch.setattr(owner, name, broken)
    seeds = filter(is_about_sites, range(3000))
    assert any(attempt(seed) and words in capsys.readouterr().out for seed in seeds)
