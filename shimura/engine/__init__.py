"""The stages of computing a space, as functions from bytes to bytes, so that any process can do any of them.

    plan -> build_domain -> [hecke_matrices] -> split -> hecke_images -> assemble

Importing this compiles nothing, and neither does planning or reading a domain's summary and picture.
"""

from shimura.eigenforms.splitting import NeedPrimes
from shimura.engine.domains import build_domain, check_domain, domain_picture, domain_summary
from shimura.engine.planning import Algebra, Plan, Space, algebras, image_seconds, plan
from shimura.engine.stages import (
    assemble,
    compute,
    empty,
    first_primes,
    hecke_images,
    hecke_matrices,
    primes_needed,
    split,
    warm_up,
)

__all__ = [
    "Algebra",
    "NeedPrimes",
    "Plan",
    "Space",
    "algebras",
    "assemble",
    "build_domain",
    "check_domain",
    "compute",
    "domain_picture",
    "domain_summary",
    "empty",
    "first_primes",
    "hecke_images",
    "hecke_matrices",
    "image_seconds",
    "plan",
    "primes_needed",
    "split",
    "warm_up",
]
