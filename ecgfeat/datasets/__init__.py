"""Simulated ECGs and cohorts, and the MUSIC loader."""
