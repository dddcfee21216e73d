"""Every name that the release offered is still here, and means the same."""

import json

import pytest

from tests.released import survey
from tests.released.examples import FILES
from tests.released.promises import breaches

RELEASED = json.loads(FILES.with_name("interface.json").read_text())


@pytest.mark.parametrize("section", survey.SECTIONS)
def test_nothing_released_is_gone_or_changed(section):
    assert RELEASED[section]
    assert breaches(RELEASED[section], survey.SECTIONS[section]()) == []


def test_a_released_network_serves_with_the_released_fields_metrics_and_routes(tmp_path):
    assert breaches(RELEASED["running_network"], survey.running_network(tmp_path)) == []


@pytest.mark.parametrize(
    ("section", "name", "description", "complaint"),
    [
        ("commands", "solve -h", None, "is gone"),
        ("commands", "watch --port", "whole number, default 8601", "and is now"),
        ("commands", "up argument 2", "text, required", "new and required"),
        ("commands", "topology show --colour", "text, required", "new and required"),
        ("python_names", "dsrnode.solve parameter b", "keyword-only, required", "and is now"),
        ("python_names", "dsrnode.solve parameter c", "keyword-only, required", "new and required"),
        ("running_network", "status.tree.size", "text", "and is now"),
    ],
)
def test_a_breach_is_noticed(section, name, description, complaint):
    changed = RELEASED[section] | {name: description}
    now = {key: value for key, value in changed.items() if value is not None}
    (breach,) = breaches(RELEASED[section], now)
    assert breach.startswith(name)
    assert complaint in breach


def test_the_interface_may_grow():
    released = RELEASED["commands"]
    additions = {
        "solve --colour": "text",
        "join": survey.PRESENT,
        "join argument 1": "text, required",
        "up argument 1": "text, default .",
    }
    assert breaches(released, released | additions) == []
