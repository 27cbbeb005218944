"""Repeated sampling from a known population, to compare variance estimators."""
