"""Statistics as functions of totals. They know nothing of designs."""
