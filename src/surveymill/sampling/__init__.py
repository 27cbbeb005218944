"""Sampling designs: their units and stages, and the variance of a total by linearisation or replicates."""
