"""Whole runs for a criterion of weights."""
