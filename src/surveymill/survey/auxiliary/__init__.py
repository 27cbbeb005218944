"""Variance estimators from the literature that use auxiliary information."""
