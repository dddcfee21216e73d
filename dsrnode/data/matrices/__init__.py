"""The kinds of matrix that a node may hold, behind the one interface of `blocks.Block`."""
