"""The steps from a scan to its labels. Private."""
