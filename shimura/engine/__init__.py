"""The stages of computing a space, as functions from bytes to bytes, so that any process can do any of them.

    plan -> build_domain -> [hecke_matrices] -> split <-> [split_residues] -> hecke_images -> stored_spectrum

A level may instead take its splitting and images from a conjugate: `carried_splitting`, `carried_images`.
Importing this compiles nothing, and neither does planning or reading a domain's summary and picture.
"""

from shimura.eigenforms.splitting import NeedPrimes, NeedResidues
from shimura.engine.algebra_choice import Plan, algebras, plan
from shimura.engine.costs import image_seconds
from shimura.engine.domains import build_domain, check_domain, domain_picture, domain_summary
from shimura.engine.sharing import RESIDUE_UNIT
from shimura.engine.spaces import Algebra, Space
from shimura.engine.stages import (
    computed_spectrum,
    first_primes,
    hecke_images,
    hecke_matrices,
    max_degree_of,
    primes_needed,
    split,
    split_residues,
    stored_spectrum,
    warm_up,
)
from shimura.engine.transport import are_conjugate, carried_images, carried_splitting

__all__ = [
    "RESIDUE_UNIT",
    "Algebra",
    "NeedPrimes",
    "NeedResidues",
    "Plan",
    "Space",
    "algebras",
    "are_conjugate",
    "build_domain",
    "carried_images",
    "carried_splitting",
    "check_domain",
    "computed_spectrum",
    "domain_picture",
    "domain_summary",
    "first_primes",
    "hecke_images",
    "hecke_matrices",
    "image_seconds",
    "max_degree_of",
    "plan",
    "primes_needed",
    "split",
    "split_residues",
    "stored_spectrum",
    "warm_up",
]
