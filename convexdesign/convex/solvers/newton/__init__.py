"""Newton's method, the default solver."""
