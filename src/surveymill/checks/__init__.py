"""Rules that data must meet, stated once for the preview and for the Great Expectations gates."""
