"""The definite method: class sets and their Hecke tables."""
