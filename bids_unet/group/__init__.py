"""The group level: one table, and pages over all the scans. Private."""
