"""The resident service. It imports none of pandas, pvlib, scipy and scikit-learn."""
