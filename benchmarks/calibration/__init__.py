"""The calibration of the verdicts. `python benchmarks/calibration --help` runs it."""
