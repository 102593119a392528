"""Benchmarks and one study per paper. Run one with `python -m experiments.<name>`."""
