"""What every other package shares: the database, columns, rules, result rows and the stages' contracts."""

VERSION = "0.1.0"
# The edition of the rules that make figures and flags. store/editions.py says what each one corrected.
EDITION = 2
