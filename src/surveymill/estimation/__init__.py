"""The steps from a wave's rows to its result table."""
