"""Criteria of sets of sites, with their formulas for swaps."""
