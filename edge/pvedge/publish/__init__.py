"""The messages, and a pure function for each consumer. Needs numpy only."""
