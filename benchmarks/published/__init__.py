"""The benchmarks of the published methods. `python benchmarks/published --help` runs them."""
