"""Files, locks, tables and the resources of a process. Private."""
