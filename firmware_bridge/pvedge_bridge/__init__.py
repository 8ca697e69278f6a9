"""Inverter and camera drivers, and their simulators. Knows no model."""
