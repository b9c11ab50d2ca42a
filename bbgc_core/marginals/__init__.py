"""Each variable's own distribution F: its curve, its Bayesian bootstrap and its credible bands."""
