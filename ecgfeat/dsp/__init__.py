"""Filters, baselines, lead transforms and resampling. Internal."""
