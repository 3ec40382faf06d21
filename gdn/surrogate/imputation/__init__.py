"""Drawing what a table does not show from a trained predictor, given all that it does show."""
