"""The variances of a survey's estimates: a statistic's totals put through a design."""
