"""Jobs with `--track`, which solve frame after frame.

attempt    what the frames are solved with, on one tree
readings   the frames that wait at this node
shares     from a frame's readings to the node's share of that frame's problem
agreement  which frame is next, and which sites take part in it
overdue    how a late site learns that the deadline has passed
frames     the rounds of one frame, from the agreement to the final check
estimates  a frame's outcome, and its result
standing   a job that takes its frames from feeds, and those who follow it
replay     a job whose frames are the columns of b
"""
