"""Private limits that tests lower with monkeypatch, so that small problems take the paths of large ones."""

ENUMERATION_STEPS = "convexdesign.search._finding._MOST_ENUMERATION_STEPS"

ENUMERATION_VALUES = "convexdesign.search._enumeration._MOST_VALUES"

WHOLE_SEARCH_SIZE = "convexdesign.search._plans._DENSE"

STAND_IN_SIZE = "convexdesign.search._plans._LEAST_STAND_IN"

SCIP_CEILINGS = "convexdesign.convex.solvers.conic._solver._SCIP_CEILINGS"
