"""Lower bounds on the kriging criteria, and the convex functions below them (minorants) on which proofs rest."""
