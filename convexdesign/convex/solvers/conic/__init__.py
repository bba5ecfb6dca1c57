"""Any solver that CVXPY can call: the options that it gets, one run of it, and the bound that a run proves."""
