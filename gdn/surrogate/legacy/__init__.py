"""Code that only files of older formats need. Nothing here is used for a new model."""
