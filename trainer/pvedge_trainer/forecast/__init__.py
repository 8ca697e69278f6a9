"""Training the members of the forecast."""
