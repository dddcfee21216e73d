"""A node's life, the same on sockets and in the simulator.

node.py, states.py   the life cycle: on each new tree, a roll call and then what it decided
dispatcher.py        a job's life at this node, from its submission to its outcome
job_queue.py         the jobs that wait here; history.py has those that have ended
rollcall/            who is here, whether all agree, and what to do next
consent.py           whether this site takes part in a job; pins.py holds a masked one to its sites
running/             one attempt at a job, from the task to the result
tracking/            jobs that solve frame after frame
data_store.py        the node's share; data_watch.py follows its changes during a job
checkpoints/         a job's progress, kept through faults
membership.py        which network file the node goes by, and when a majority may act alone
submission.py        who submitted a job, when, and with which options
status.py            what the node tells its operator
facilities.py        what the daemon or the simulator supplies: data, storage and callbacks
declarations.py      every kind of message, for the commands that explain them
digests.py           short hashes, by which nodes compare jobs and data without sending them
"""
