"""The first round on every new tree: who is here, whether all agree, and what to do next.

Each node's statement goes up the tree, and the root's verdict comes down (call.py). A statement
(statement.py) has a bounded size, whatever the size of the network. Its parts are:

    settings.py    what must be the same at all nodes
    data_shape.py  the size of the data, and how the blocks of columns lie
    numbering.py   how svmlight files count their columns
    census.py      who is here: by checksum, and by name only if that shows a need
    duplicates.py  nodes that hold the same data
    agenda.py      the jobs that nodes hold

judge.py turns the total into a verdict (verdict.py). If that shows that the nodes' columns or
targets do not line up, alignment.py takes the further rounds that settle it. For targets it uses
targets.py, which tells another name for the same quantity from a mistake.
"""
