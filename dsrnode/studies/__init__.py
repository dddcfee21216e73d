"""What is done with a result once it is saved: predictions for new rows, and a report."""
