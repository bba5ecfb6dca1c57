"""Which lists of candidates are designs.

A design is described by its *counts*: the number of runs at each candidate. Most rules are linear in those, and are
then `CountRows`, whoever states them: `allowed`, a budget and a user's quota alike. `Counts` enforces such rows during
a search, `_integer_program` finds a first design for them, and the bounds keep them. `Constrained` joins them with
rules of other kinds.
"""
