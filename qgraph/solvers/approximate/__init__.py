"""Formulas whose errors are measured and published."""
