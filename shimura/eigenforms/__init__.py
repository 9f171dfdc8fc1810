"""Newforms: the decomposition of a Hecke module, eigenvalues, invariants and the record."""
