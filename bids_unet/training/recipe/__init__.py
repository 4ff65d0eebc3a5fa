"""Reading, checking and making recipes. Private."""
