"""Running a Nipype graph, on this machine or a cluster. Private."""
