"""Reading, evaluating and scaling a user's CVXPY expressions."""
