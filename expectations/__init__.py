"""The Great Expectations suites of each gate."""
