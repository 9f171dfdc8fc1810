"""What is read off a newform: complex multiplication, base change, L-function, curve, congruences, elimination."""
