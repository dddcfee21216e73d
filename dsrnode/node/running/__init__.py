"""One attempt at a job, on one tree.

runner.py         the steps of an attempt, in order
pooling.py        the nodes' data as one problem; masked_pooling.py does that under masks
requirements.py   what a method needs of the data
working_links.py  the schedule of one-way or time-varying links, less those that are down
host.py           what the node does for the method meanwhile
checking.py       the method, and the final check of its answer
conclusion.py     from that answer to the result; meter.py counts what it cost
"""
