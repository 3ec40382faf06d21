"""The stage that every surrogate has, which draws the agents' fields, and its constraints."""
