"""The variance of any function of totals, by linearisation or by replicates."""
