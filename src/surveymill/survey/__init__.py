"""From a survey wave's rows to its result table."""
