"""Convex functions that lie below the kriging criteria, on which their bounds rest."""
