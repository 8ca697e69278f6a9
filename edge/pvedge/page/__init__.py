"""The device's read-only page, its JSON, and its health and metrics."""
