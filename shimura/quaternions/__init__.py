"""Quaternion algebras, their maximal orders, and the elements that Hecke operators are made of."""
