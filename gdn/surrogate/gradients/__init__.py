"""The differentiable paths through a surrogate: likelihoods and reparametrised draws."""
