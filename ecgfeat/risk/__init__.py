"""Outcomes, folds, cut-offs, survival tables and marker comparison."""
