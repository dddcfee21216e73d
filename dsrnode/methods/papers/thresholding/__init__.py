"""Rows split: iterative hard thresholding, for ksparse."""
