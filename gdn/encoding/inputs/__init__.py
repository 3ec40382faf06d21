"""The network's inputs: fields, parameters and channels, as scaled numbers."""
