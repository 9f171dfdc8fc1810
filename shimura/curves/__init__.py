"""Shimura curves as users see them: signature, domain, presentation, words and Dirichlet-modular symbols."""

from shimura.curves.curve import Curve

__all__ = ["Curve"]
