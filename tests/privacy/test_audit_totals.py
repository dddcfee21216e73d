"""Which lines of an audit log are totals over all sites."""

from dsrnode.node.declarations import messages_between_nodes
from dsrnode.privacy.audit import AuditedJob, Sent, totals_sent


def test_only_a_sum_that_went_down_the_tree_of_a_masked_job_is_a_total():
    down, up = Sent("TableSums", "child", False), Sent("TableSums", "parent", False)
    others = [up, Sent("TableSums", "parent", True), Sent("MaskKeys", "child", False)]
    masked = AuditedJob("a", "", sent=[down, *others, Sent("NextWindows", "child", False)])
    assert totals_sent(masked, messages_between_nodes()) == [down]
    assert totals_sent(AuditedJob("b", "", sent=[down, up]), messages_between_nodes()) == []
