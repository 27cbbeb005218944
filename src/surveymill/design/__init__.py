"""The sampling design: its units and stages, and the variance of a total that follows from them."""
