"""Motion models, covariances and gains, in plain numpy."""
