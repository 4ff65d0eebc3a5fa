"""Measure segmentations against a reference, and against one another. Private."""
