"""What every other package shares: the database, columns, rules, result rows and the stages' contracts."""

VERSION = "0.1.0"
