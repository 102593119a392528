"""Group and repeated-measures tests that return tidy tables."""
