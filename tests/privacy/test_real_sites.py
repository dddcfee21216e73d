"""Policies, approval and the audit log, by the commands that the sites' owners type."""

import re

import pytest

from dsrnode import InputError
from dsrnode.cluster.directories import free_addresses
from dsrnode.config.node_file import read_policy_of
from dsrnode.config.policy import PROTECTIVE, Policy
from tests.support.processes import PATIENCE_S
from tests.support.sites import LASSO, MASKED, RealSites

NAMES = ("north", "east", "south")


def test_new_sites_take_only_masked_jobs_and_an_owner_can_ask_to_approve_each(tmp_path):
    with RealSites(tmp_path) as sites, free_addresses(1) as (address,):
        for name in NAMES:
            sites.add(name, str(address) if name == "north" else None, keeps_policy=True)
        sites.join(*NAMES)
        sites.hand_out(*NAMES)
        sites.start(*NAMES)
        config = tmp_path / "east" / "node.toml"
        assert read_policy_of(config) == PROTECTIVE

        def refusal(*flags):
            submitting = sites.submit("south", *flags)
            errors = submitting.communicate(timeout=PATIENCE_S)[1]
            assert submitting.returncode == 2
            return errors

        assert "require_masked = true, and the job is not masked" in refusal(*LASSO)
        text = config.read_text()
        config.write_text(text.replace("approve =", "aprove ="))
        assert "east cannot read its [policy]" in refusal(*MASKED)
        assert "Did you mean 'approve'" in sites.log("east")

        config.write_text(text.replace("approve = false", "approve = true"))
        submitting = sites.submit("south", *MASKED)
        job_id = re.search(r"dsrnode approve (\w+)", submitting.stderr.readline())[1]
        shown = sites.run("east", "approve", "--config", "east")
        assert "submitted by south" in shown and "--masked" in shown and "only totals" in shown
        assert submitting.poll() is None
        sites.run("east", "approve", job_id, "--config", "east")
        result = sites.assert_solves(submitting, NAMES)
        assert result["masked"] and result["notes"] == []

        printed = sites.run("east", "audit", job_id, "--config", "east")
        assert re.search(r"waits, on data .* approved, on data .* allowed, on data", printed, re.S)
        assert re.search(r"RowCorrelations +north +\d+ +[\d.]+ k?B +masked", printed)
        assert "ended as optimal" in printed and "SizeAndScale: First in a masked job" in printed


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("", Policy()),
        ('Require-Masked = true\nsubmitters = [" north "]', Policy(True, submitters=("north",))),
        ("submitters = []", Policy(submitters=())),
        ("min_rows = -1", "min_rows must be at least 0"),
        ('approve = "no"', "approve must be true or false"),
        ('submitters = "north"', "submitters must be a list"),
        ('submitters = ["north, east"]', "submitters: "),
    ],
)
def test_a_policy_is_read_or_refused_by_cause(tmp_path, table, expected):
    path = tmp_path / "node.toml"
    path.write_text(f'[node]\nname = "east"\n[policy]\n{table}\n')
    if isinstance(expected, Policy):
        assert read_policy_of(path) == expected
        return
    with pytest.raises(InputError, match=rf"node.toml: \[policy\]: {expected}"):
        read_policy_of(path)
