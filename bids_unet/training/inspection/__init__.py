"""Look at a template that has no recipe, and write one for it. Private."""
