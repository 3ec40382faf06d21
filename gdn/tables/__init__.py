"""Tables of agents over time: from a user's file to transitions, and from forecasts to a file."""
