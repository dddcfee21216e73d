"""From links that come and go to a spanning tree, with a mailbox for each wave."""
