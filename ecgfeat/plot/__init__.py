"""Figures. Each function draws on the `ax` it is given."""
