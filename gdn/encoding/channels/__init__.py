"""What agents can hear beyond the fields of the present state, a module each."""
