"""Selecting the scans of a BIDS dataset, and naming their outputs. Private."""
