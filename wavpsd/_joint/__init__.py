"""The joint fit of signals and glitches, the test across detectors, and their findings."""
