"""The parts of `regress`."""
