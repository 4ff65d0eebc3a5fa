"""The check that ends a training. Private."""
