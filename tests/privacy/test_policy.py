"""A site's own node decides whether it takes part, before it sends anything of its data."""

import asyncio
import dataclasses
import json

import numpy as np
import pytest
from msgspec.structs import replace

import dsrnode
from dsrnode import InputError, limits
from dsrnode.collectives.masked.network import MaskedNetwork
from dsrnode.config.policy import PROTECTIVE, Policy
from dsrnode.node.rollcall import call
from dsrnode.node.rollcall.verdict import Action
from dsrnode.node.status import describe_node
from dsrnode.privacy.audit import read_audit
from dsrnode.privacy.audit_log import audit_files
from dsrnode.problems.job import Job
from tests.campaign.changes import changed_share
from tests.support.inject import virtually
from tests.support.masked import Sites

A, B = np.split(np.random.default_rng(0).standard_normal((48, 7)), [6], axis=1)
B = B[:, 0]
LASSO = {"problem": "lasso", "lambda": 1.0}
MASKED = {**LASSO, "masked": True}
# All that a node may send about a job that it has not agreed to.
HARMLESS = {
    *("ExploreVote", "EchoVote", "TreeBranch", "TreePlace", "RootHandover", "Dismissal"),
    *("PathSearchStart", "PathOffer", "PathOfferAnswer", "PathSearchEnd"),
    *("Statement", "Verdict", "CensusCall", "CensusEntries", "DataTrouble", "Receipt"),
}


def assert_silent(sites, name):
    assert sites.kinds_sent_by(name) <= HARMLESS
    assert not any(getattr(message, "holdings", None) for _, message in sites.sent_by(name))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"topology": "path:2"}, "at least 3 sites"),
        ({"partition": "columns"}, "split by columns"),
        ({"method": "gauss-seidel"}, "own copies of x"),
        ({"cv": 3, "folds": "consecutive"}, "one site or two"),
        ({"cv": 13}, "fewer rows than --cv 13"),
        ({"topology": "path:49"}, "holds no rows"),
    ],
    ids=str,
)
def test_what_masks_cannot_protect_is_refused_by_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        dsrnode.simulate(A, B, **MASKED, **options)


@pytest.mark.parametrize(
    ("policy", "options", "rule"),
    [
        (Policy(require_masked=True), LASSO, "require_masked = true, and the job is not masked"),
        (Policy(require_masked=True), {"method": "dadmm"}, "masks cannot protect dadmm"),
        (Policy(min_rows=13), MASKED, "min_rows = 13"),
        (Policy(min_sites=5), LASSO, "min_sites = 5"),
        (
            Policy(submitters=("n1", "n2")),
            LASSO,
            "submitters = [n1, n2], and this job came from n0",
        ),
    ],
)
@pytest.mark.parametrize("site", ["n1", "n3"])
def test_a_refusal_names_the_site_and_the_rule(policy, options, rule, site):
    async def main():
        sites = Sites(A, B, "path:4", {site: policy})
        outcome = await sites.submit("n0", **options)
        assert_silent(sites, site)
        sites.policies[site] = Policy(True, 12, 4, submitters=("n0",))
        return outcome, await sites.submit("n0", **MASKED)

    outcome, allowed = virtually(main())
    assert isinstance(outcome, InputError) and allowed.status == "optimal"
    assert str(outcome).startswith(f"{site} refuses the job") and rule in str(outcome)


@pytest.mark.parametrize("options", [LASSO, MASKED])
def test_two_sites_are_told_what_to_change_and_what_that_gives_up(options):
    async def main():
        return await Sites(A, B, "path:2", {"n0": PROTECTIVE, "n1": PROTECTIVE}).submit(
            "n0", **options
        )

    said = str(virtually(main()))
    assert "require_masked = false and min_sites = 2" in said and "work out the rows" in said


def test_a_configured_job_is_held_to_the_policy_too():
    async def main():
        sites = Sites(A, B, "path:4", {"n3": PROTECTIVE}, job=Job.from_options(LASSO))
        await sites.over.wait()
        assert_silent(sites, "n3")
        return sites.outcomes.values()

    assert ["n3 refuses" in str(outcome) for outcome in virtually(main())] == [True] * 4


@pytest.mark.parametrize("action", [Action.RUN, Action.STOP])
@pytest.mark.parametrize("policy", [PROTECTIVE, Policy(approve=True)], ids=["masks", "approval"])
def test_a_root_that_drops_the_masks_and_heeds_no_refusal_gets_nothing(monkeypatch, action, policy):
    judge = call.judge

    def forging(*arguments):
        verdict = judge(*arguments)
        return replace(verdict, action=action, options=LASSO) if verdict.job_id else verdict

    async def main():
        sites = Sites(A, B, "star:4", {"n1": policy})
        sites.submit("n0", **MASKED)
        await asyncio.sleep(0.1)
        assert "Verdict" in sites.kinds_sent_by("n0")
        assert_silent(sites, "n1")

    monkeypatch.setattr(call, "judge", forging)
    virtually(main())


def test_a_job_waits_for_each_owner_who_sees_what_would_leave():
    async def main():
        sites = Sites(A, B, "path:4", dict.fromkeys(["n0", "n3"], Policy(approve=True)))
        outcome = sites.submit("n1", **MASKED, cv=3)
        for name in ("n3", "n0"):
            await asyncio.sleep(300)
            status = describe_node(sites.nodes[name])
            assert status["state"] == "waiting" and not outcome.done()
            assert_silent(sites, name)
            with pytest.raises(InputError, match="waits for approval"):
                sites.nodes[name].answer("another", is_approved=True)
            sites.nodes[name].answer(status["approval"]["id"], is_approved=True)
        return status["approval"], await outcome

    question, result = virtually(main())
    assert result.status == "optimal"
    assert question["submitter"] == "n1" and question["options"]["cv"] == 3
    assert any("Masked" in each and "3 folds" in each for each in question["would_leave"])


def test_a_job_that_is_not_approved_ends_and_the_next_is_asked_anew():
    async def main():
        sites = Sites(A, B, "path:3", {"n2": Policy(approve=True)})
        unanswered = await sites.submit("n0", **LASSO, timeout=5)
        outcome = sites.submit("n0", **LASSO)
        await asyncio.sleep(1)
        sites.nodes["n2"].answer(sites.nodes["n2"].consent.question.job_id, is_approved=False)
        await outcome
        assert_silent(sites, "n2")
        return unanswered, outcome.result()

    unanswered, refused = virtually(main())
    assert unanswered.status == "stopped" and "n2 has not approved" in unanswered.reason
    assert "its owner said no" in str(refused)


def test_an_approval_does_not_cover_other_options_under_the_same_id(monkeypatch):
    judge = call.judge

    async def main():
        sites = Sites(A, B, "star:4", {"n1": Policy(approve=True)})
        sites.submit("n0", **MASKED)
        await asyncio.sleep(1)
        sites.nodes["n1"].answer(sites.nodes["n1"].consent.question.job_id, is_approved=True)
        monkeypatch.setattr(call, "judge", lambda *each: replace(judge(*each), options=LASSO))
        await asyncio.sleep(1)
        assert_silent(sites, "n1")
        return sites.nodes["n1"].consent.question

    assert "masked" not in virtually(main()).origin["options"]


def interrupted(monkeypatch, event, absent=(), **options):
    """The outcome of a masked job on five sites, if `event` comes after its first sums; and the
    numbers of sites that were ever summed."""
    sizes, add_up = set(), MaskedNetwork._sum

    async def main():
        sites, has_summed = Sites(A, B, "complete:5"), asyncio.Event()

        async def watched(network, terms):
            totals = await add_up(network, terms)
            sizes.add(network.size)
            has_summed.set()
            return totals

        monkeypatch.setattr(MaskedNetwork, "_sum", watched)
        for name in absent:
            sites.crash(name)
        outcome = sites.submit("n0", **MASKED, allow_missing=2, wait=30, **options)
        await has_summed.wait()
        await asyncio.sleep(0.003)
        event(sites, asyncio.get_running_loop().time())
        return await outcome

    return virtually(main()), sizes


def test_a_masked_job_waits_for_a_lost_site_and_never_goes_on_without_it(monkeypatch):
    back, sizes = interrupted(monkeypatch, lambda sites, now: sites.crash("n3", now + 20))
    assert (back.status, back.missing, sizes) == ("optimal", [], {5})
    gone, sizes = interrupted(monkeypatch, lambda sites, now: sites.crash("n3"))
    assert (gone.status, gone.missing, sizes) == ("unreachable", ["n3"], {5})
    assert "cannot go on with other sites" in gone.reason


def test_a_masked_job_that_began_without_a_site_does_not_take_it_in(monkeypatch):
    alone, sizes = interrupted(monkeypatch, lambda sites, now: None, absent=["n3"])
    assert (alone.status, alone.missing, sizes) == ("optimal", ["n3"], {4})
    joined, sizes = interrupted(monkeypatch, lambda sites, now: sites._restart("n3"), ["n3"])
    assert (joined.status, sizes) == ("stopped", {4}) and "other sites" in joined.reason


@pytest.mark.parametrize("crashes", [False, True])
def test_a_masked_job_does_not_start_again_on_changed_data(monkeypatch, crashes):
    def add_a_row(sites, now):
        if crashes:
            sites.crash("n2", now + 1)
        share = changed_share(sites.origins["n2"].share, "row", np.random.default_rng(0))
        sites.change_data("n2", share)

    result, _ = interrupted(monkeypatch, add_a_row)
    assert result.status == "stopped" and "The data of n2 changed" in result.reason


def test_the_audit_log_has_each_job_and_all_that_was_sent(tmp_path):
    async def main():
        sites = Sites(A, B, "path:3", {"n0": PROTECTIVE}, audit_in=tmp_path)
        await sites.submit("n2", **LASSO)
        before = len(sites.sent_by("n0"))
        await sites.submit("n1", **MASKED)
        await asyncio.sleep(1)
        return sites.origins["n0"].share.version, sites.sent_by("n0")[before:]

    version, sent = virtually(main())
    (refused, solved), damaged = read_audit(tmp_path / "n0")
    assert not damaged and (refused.status, solved.status) == ("refused", "optimal")
    assert (refused.submitter, solved.submitter, solved.options) == ("n2", "n1", MASKED)
    assert [(each.decision, each.data_version) for each in solved.decisions] == [
        ("allowed", version)
    ]
    assert "require_masked" in refused.decisions[0].reason
    assert {each.quantity for each in refused.sent} <= HARMLESS
    for each in solved.sent:
        seen = [m for _, m in sent if getattr(m, "quantity", type(m).__name__) == each.quantity]
        assert each.to == "n1" and each.masked == hasattr(seen[0], "words")
        if each.masked:
            assert each.messages == len(seen)
            assert 0 < each.bytes - sum(m.words.nbytes for m in seen) < 50 * len(seen)
    names = {getattr(message, "quantity", type(message).__name__) for _, message in sent}
    assert names - HARMLESS == {each.quantity for each in solved.sent} - HARMLESS


def test_the_audit_log_is_only_appended_to_and_stays_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "AUDIT_FILE_BYTES", 4000)
    path = audit_files(tmp_path / "n0")[0]

    async def main():
        sites = Sites(A, B, "path:2", audit_in=tmp_path)
        path.write_text('{"format": 1, "cut short by a cra')
        await sites.submit("n0", **LASSO)
        assert len(read_audit(path.parent).damaged) == 1
        for _ in range(25):
            before = path.read_bytes()
            await sites.submit("n0", **LASSO)
            assert any(each.read_bytes().startswith(before) for each in path.parent.iterdir())

    virtually(main())
    sizes = [each.stat().st_size for each in path.parent.iterdir()]
    assert len(sizes) == limits.AUDIT_FILES and max(sizes) <= 4000
    assert read_audit(path.parent).jobs[-1].status == "optimal"
    path.write_text(json.dumps({"format": 2}))
    with pytest.raises(InputError, match="Upgrade"):
        read_audit(path.parent)


def test_a_site_with_a_policy_takes_part_only_on_the_record(tmp_path):
    async def main():
        sites = Sites(A, B, "path:3", audit_in=tmp_path)
        audit_files(tmp_path / "n0")[0].mkdir()
        released = await sites.submit("n1", **LASSO)
        sites.policies["n0"] = dataclasses.replace(PROTECTIVE, require_masked=False)
        return released, await sites.submit("n1", **LASSO)

    released, refused = virtually(main())
    assert released.status == "optimal" and "n0 cannot write its audit log" in str(refused)
