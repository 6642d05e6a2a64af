"""Floor 3: maximum likelihood, intervals, priors, the posterior and model checks."""
