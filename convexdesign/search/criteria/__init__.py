"""Criteria of sets that are made from others: from a criterion of weights, by sums and maxima, and on groups."""
