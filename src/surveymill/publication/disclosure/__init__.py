"""Disclosure control: which cells are sensitive, and which others must be withheld to cover them."""
