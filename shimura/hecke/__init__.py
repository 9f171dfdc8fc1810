"""The Hecke module of a level and a weight."""
