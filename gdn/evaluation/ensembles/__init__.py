"""Many runs of a surrogate, against a simulator's runs or against what happened."""
