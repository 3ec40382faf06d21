"""Estimating a model's parameters from data, and checking that they can be estimated.

Start at `problem.build_problem` and `estimation.estimate`, or at `diagnosis.check`. The simulated
method of moments is built up in this order:

- `design`: which groups were observed at which steps.
- `simulation`: runs of the model that mirror the design.
- `moments`: the gap between simulated and observed moments.
- `search`: the parameters that make the gap smallest.
- `bootstrap` and `intervals`: the same search on resampled data, and intervals from it.

`posterior` (neural posterior estimation) and `likelihood` (which needs a surrogate) are the two
other methods. After any method, `fit_check` tests the goodness of fit, and `judgement` gives the
verdict.
"""
