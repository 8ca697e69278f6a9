"""Stand-ins for hardware, for the demo and the tests. They bind to loopback."""
