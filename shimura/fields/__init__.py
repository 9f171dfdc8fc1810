"""Totally real fields: their ideals, labels, residue rings and dimension formulas, and the reading of input."""
