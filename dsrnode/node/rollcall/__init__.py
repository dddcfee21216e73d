"""The first round on every new tree: who is here, whether all agree, and what to do next.

Each node's statement goes up the tree, and the root's verdict comes down (call.py). A statement
(statement.py) has a bounded size, whatever the size of the network. Its parts are:

    settings.py    what must be the same at all nodes
    headings.py    whether their columns and targets have the same names
    census.py      who is here: by checksum, and by name only if that shows a need
    agenda.py      the jobs that nodes hold

It comes before a node has agreed to any job, so it tells nothing of the node's rows. For a job
without masks, holdings.py then does:

    data_shape.py  the size of the data, and how the blocks of columns lie
    numbering.py   how svmlight files count their columns
    duplicates.py  nodes that hold the same data

judge.py turns the total into a verdict (verdict.py). If that shows that the nodes' columns or
targets do not line up, alignment.py takes the further rounds that settle it. For targets it uses
targets.py, which tells another name for the same quantity from a mistake.
"""
