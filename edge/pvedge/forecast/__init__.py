"""The forecast from hours to seven days: features, members, their blend, and learning."""
