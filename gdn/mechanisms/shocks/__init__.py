"""Hidden shocks that move a whole run or group: inferred in the data, drawn in a forecast."""
