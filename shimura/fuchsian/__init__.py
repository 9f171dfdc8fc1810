"""The indefinite method: Dirichlet domains, presentations, the word problem and Hecke tables."""
