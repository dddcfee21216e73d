"""Holds dsrnode to its last release: the interface may grow, and nothing in it may go or change.

`interface.json` and `files/` were written by release 0.1.0, through `record.py`. `keys.json` lists
the keys that its TOML files take, and `files/written_by_hand/` uses them. Add to these at the next
release, and never edit them to make a test pass. The secret keys in `files/` guard nothing.
"""
