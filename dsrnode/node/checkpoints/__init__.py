"""Checkpoints: the latest in memory, and a copy on disk that is tied to the job and the data.

keeper.py       saves a job's checkpoints, and agrees with the other nodes whether to resume
saved_state.py  a checkpoint, what it was made for, and how well it suits a job
file_format.py  its bytes, in formats 1 and 2
stores.py       where those bytes are kept
"""
