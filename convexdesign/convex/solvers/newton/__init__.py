"""Newton's method, the default solver.

`_solver.py` chooses between two methods. `_on_simplex.py` takes a smooth criterion on the plain simplex. `_sqp.py`
takes everything else by sequential quadratic programming, and says which of the other files holds which of its parts.
"""
