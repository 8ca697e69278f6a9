"""Training the sky nowcaster and the model of the next 30 minutes."""
