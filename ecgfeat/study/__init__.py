"""A cohort study from one file: runner, tracking and report."""
