"""Price indexes and their sampling errors. In this package, t counts the waves since the base wave."""
