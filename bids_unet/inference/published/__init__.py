"""Running the networks of published methods. Private."""
