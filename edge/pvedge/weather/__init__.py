"""Weather forecasts: one vocabulary, the services that fill it, and look-up by issue time."""
