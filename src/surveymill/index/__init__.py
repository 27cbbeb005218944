"""Price indexes and their sampling errors."""
