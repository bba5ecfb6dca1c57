"""Lower bounds for designs of n points, and branch and bound."""
