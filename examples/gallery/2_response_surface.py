"""A response surface in two blocks, for estimating and for predicting."""

import convexdesign as cd

factors = {"temp": cd.Uniform(20, 80), "time": cd.Uniform(1, 5), "catalyst": ["A", "B"]}
options = {"where": "temp + 10 * time <= 110", "blocks": 2}
designs = [cd.optimal_design("quadratic", factors, 20, criterion=name, **options) for name in "DI"]
print(designs[1].report(effect=1.5))
cd.plot.design_space(*designs)
