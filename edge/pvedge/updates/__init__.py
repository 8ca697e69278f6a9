"""Signed bundles: their format, whom the device trusts, installing and rolling back."""
