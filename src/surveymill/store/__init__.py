"""The home folder: snapshots, the warehouse and releases."""
