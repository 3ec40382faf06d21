"""What a user can set: the sections of a config, how it is loaded, and boxes of parameters."""
