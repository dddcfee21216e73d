"""The states of a node, and which may follow which.

    LOADING → ELECTING → ROLL_CALL ┬→ IDLE
                  ↑                ├→ WAITING
                  │                ├→ RUNNING → FINISHING
                  │                └→ FINISHING
                  └─ from any of these, with each new election

Every state may lead to STOPPED, and none follows that.
"""

from __future__ import annotations

import enum


class State(enum.Enum):
    LOADING = "reads its data for the first time, and does not vote yet"
    ELECTING = "has no tree, or has asked for a new one"
    ROLL_CALL = "brings its data up to date, and answers the roll call"
    IDLE = "knows of no job"
    WAITING = "knows of a job that waits for absent nodes, or for a node's data or owner"
    RUNNING = "works on a job. Only in this state is the data in use"
    FINISHING = "ends a job, and waits until every node has the outcome"
    STOPPED = "takes no more part"

    def may_lead_to(self, following: State) -> bool:
        return following is State.STOPPED or following in _TRANSITIONS[self]


_TRANSITIONS = {
    State.LOADING: {State.ELECTING},
    State.ELECTING: {State.ELECTING, State.ROLL_CALL},
    State.ROLL_CALL: {State.ELECTING, State.IDLE, State.WAITING, State.RUNNING, State.FINISHING},
    State.IDLE: {State.ELECTING},
    State.WAITING: {State.ELECTING},
    State.RUNNING: {State.ELECTING, State.FINISHING},
    State.FINISHING: {State.ELECTING},
    State.STOPPED: set(),
}
