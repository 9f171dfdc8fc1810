"""One step of one space: as far as a single job should take it.

A small space goes all the way: splitting, images, newforms. A large one stops wherever Hecke operators or residues
are lacking and leaves them to jobs of their own, which all cores can share; when those are done it is advanced again.
What to do next is always read off what is stored, so the work can be cut anywhere.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Any

from shimura import engine
from shimura.errors import CheckError
from shimura.fields.ideals import Prime
from shimura.models.form_results import Results
from shimura.models.ledger import NewJob
from shimura.models.records import newform_rows
from shimura.models.tables import (
    DRAFT,
    IMAGES,
    KEPT,
    MATRICES,
    SPLITTING,
)
from shimura.models.wants import Want
from shimura.models.work import Kind
from shimura.worker.stored import Ranges, StoredSpace, ranges_of

# Work is shared among jobs, or shown in stages, when it costs so many times what one job should.
_WORTH_SHARING = 3
_WORTH_STAGES = 30
_FIRST_STAGE = 100
_MOST_JOBS = 1000

LARGEST_STORED_MODULE = 64
"""A splitting is stored with its matrices only up to so many rows. Larger ones would be half of a table's bytes, and
the domain gives them again in a small part of the time that the splitting took."""


@dataclass
class Step:
    """What one job adds to one space."""

    stored: StoredSpace
    seconds: float
    job_seconds: float
    conjugate: StoredSpace | None = None  # a space that may lend its splitting
    data: list[dict[str, Any]] = field(default_factory=list)
    jobs: list[NewJob] = field(default_factory=list)
    summary: dict[str, Any] | None = None
    forms: list[dict[str, Any]] = field(default_factory=list)
    records: list[dict[str, Any]] = field(default_factory=list)
    matrix_bound: int | None = None
    results: Results = field(default_factory=dict)
    held: dict[str, Any] = field(default_factory=dict)  # the columns of `spaces` that say which results are complete
    error: str | None = None

    def advance(self, want: Want, known: Results) -> None:
        """Compute what is cheap of what is wanted, and make jobs for the rest. `known` is stored already."""
        stored = self.stored
        if (stored.bound or 0) < want.bound:
            # A longer list of orbits takes the place of a shorter one, and must have as many primes.
            self._newforms(max(want.bound, stored.shown_bound))
        if want.matrices and (stored.matrix_bound or 0) < want.bound:
            self._matrices(want.bound)
        reached = self.summary["bound"] if self.summary else stored.bound or 0
        if (want.curves or want.lvalues) and reached >= want.bound:
            from shimura.worker.form_results import Reading

            reading = Reading(stored, reached, known, lambda norm: self._images(self._needed(norm)))
            reading.advance(curves=want.curves, lvalues=want.lvalues)
            self.results, self.held = reading.made, reading.held

    def made(self, kind: str) -> bool:
        """Whether this step made a piece of that kind."""
        return any(row["kind"] == kind for row in self.data)

    def _newforms(self, bound: int) -> None:
        stored = self.stored
        if stored.algebra is None:
            self._assemble(bound)
        elif stored.domain and (stored.splitting or self._borrow() or self._split()):
            self._finish(self._stage(bound))

    def _matrices(self, bound: int) -> None:
        """Keep the Hecke matrices for users, once the newforms are there."""
        from shimura.engine.matrices import kept_matrices
        from shimura.worker.kept_matrices import in_pieces, seconds_for

        stored = self.stored
        if max(stored.bound or 0, self.summary["bound"] if self.summary else 0) < bound:
            return
        if stored.algebra and (lacking := stored.lacking(KEPT, stored.space.field.primes_up_to(bound))):
            groups = in_pieces(stored, lacking, _WORTH_SHARING * self.job_seconds)
            if len(groups) > 1:
                for group in groups[:_MOST_JOBS]:
                    self._share(Kind.KEPT, group, seconds_for(stored.space, stored.algebra, group))
                return
            self._keep(KEPT, lacking, kept_matrices(stored.space, stored.domain, lacking))
        self.matrix_bound = bound

    def _borrow(self) -> bool:
        """Take the splitting and the images of a conjugate level, if it has them to give."""
        stored, origin = self.stored, self.conjugate
        if not (origin and origin.splitting):
            return False
        if not (splitting := engine.carried_splitting(stored.space, origin.space, stored.domain, origin.splitting)):
            return False
        self._keep(SPLITTING, [], splitting)
        for images in origin.images:
            self._keep(IMAGES, *engine.carried_images(stored.space, splitting, origin.splitting, images))
        return True

    def _split(self) -> bool:
        stored = self.stored
        split = partial(engine.split, stored.space, stored.domain, stored.matrices, max_degree=stored.max_degree)
        split = partial(split, largest_kept=LARGEST_STORED_MODULE)
        if self.seconds <= _WORTH_SHARING * self.job_seconds:
            self._keep(SPLITTING, [], split(complete=True))
            return True
        lacking = stored.lacking(MATRICES, engine.first_primes(stored.space))
        if not lacking:
            try:
                self._keep(SPLITTING, [], split(residues=stored.residues))
                return True
            except engine.NeedResidues as need:
                self._share_residues(need)
                return False
            except engine.NeedPrimes as need:
                lacking = self._asked_for(MATRICES, need)
        count = min(len(lacking), math.ceil(self.seconds / self.job_seconds))
        for start in range(count):
            # The engine has no estimate for a matrix. This share only moves the progress bar.
            self._share(Kind.MATRICES, lacking[start::count], 0.2 * self.seconds / count)
        return False

    def _share_residues(self, need: engine.NeedResidues) -> None:
        self._keep(DRAFT, [], need.draft)
        # Residues are asked for in two rounds, and each is about a third of the work on the space.
        seconds, units = self.seconds / 3, len(need.positions) // engine.RESIDUE_UNIT
        count = min(units, max(2, math.ceil(seconds / self.job_seconds)), _MOST_JOBS)
        cuts = [need.positions.start + units * i // count * engine.RESIDUE_UNIT for i in range(count + 1)]
        for start, end in pairwise(cuts):
            self._add_job(
                Kind.RESIDUES, [[start, end]], f"modulo {end - start} primes from {start} on", seconds / count
            )

    def _stage(self, bound: int) -> int:
        """The bound to reach next. A long computation shows its newforms early, with fewer primes."""
        stage = _FIRST_STAGE
        while stage <= (self.stored.bound or 0) or stage < self.stored.shown_bound:
            stage *= 10
        if 2 * stage <= bound and self._cost(self._needed(bound)) > _WORTH_STAGES * self.job_seconds:
            return stage
        return bound

    def _finish(self, bound: int) -> None:
        lacking = self._needed(bound)
        while self._images(lacking):
            try:
                return self._assemble(bound)
            except engine.NeedPrimes as need:
                lacking = self._asked_for(IMAGES, need)

    def _images(self, lacking: list[Prime]) -> bool:
        """Compute the images at these primes. False means that they are left to jobs."""
        stored = self.stored
        if len(lacking) > 1 and self._cost(lacking) > _WORTH_SHARING * self.job_seconds:
            for share in self._equal_shares(lacking):
                self._share(Kind.IMAGES, share, self._cost(share))
            return False
        if lacking:
            self._keep(IMAGES, lacking, engine.hecke_images(stored.space, stored.domain, stored.splitting, lacking))
        return True

    def _assemble(self, bound: int) -> None:
        space = self.stored.assemble(bound)
        if lacking := {prime for form in space for prime in form._properties.lacking}:
            raise engine.NeedPrimes(sorted(lacking))  # The flags `cm` and `base_change` need them.
        record = space.to_dict()
        self.forms, self.records = newform_rows(record, self.stored.space.field.discriminant)
        self.summary = {"bound": bound, "prime_count": len(record["primes"]), "orbit_count": len(self.forms)}
        self.summary["max_degree"] = record.get("max_degree")
        space.newforms.clear()  # They refer back to the space, and the cycle would hold its matrices.

    def _needed(self, bound: int) -> list[Prime]:
        return self.stored.lacking(IMAGES, engine.primes_needed(self.stored.space, self.stored.splitting, bound))

    def _asked_for(self, kind: str, need: engine.NeedPrimes) -> list[Prime]:
        if lacking := self.stored.lacking(kind, need.primes):
            return lacking
        raise CheckError(f"the stored {kind} do not hold the primes that they are listed with")

    def _cost(self, primes: list[Prime]) -> float:
        assert self.stored.algebra
        return engine.image_seconds(self.stored.space, self.stored.algebra, primes)

    def _equal_shares(self, primes: list[Prime]) -> list[list[Prime]]:
        """Consecutive primes, in ranges of about equal cost. A Hecke operator costs about its norm."""
        # Each job builds the level's module again, which must stay a small part of it.
        seconds = max(self.job_seconds, 4 * self._cost(primes[:1]))
        count = min(max(2, math.ceil(self._cost(primes) / seconds)), _MOST_JOBS)
        total, passed = sum(prime.norm for prime in primes), 0
        ranges: dict[int, list[Prime]] = {}
        for prime in primes:
            ranges.setdefault(passed * count // total, []).append(prime)
            passed += prime.norm
        return list(ranges.values())

    def _keep(self, kind: str, primes: list[Prime], data: bytes) -> None:
        ranges = ranges_of(self.stored.space.field, primes)
        self.stored.add(kind, ranges, data)
        self.data.append({"kind": kind, "primes": ranges, "data": data, "max_degree": self.stored.degree_of(kind)})

    def _share(self, kind: Kind, primes: list[Prime], seconds: float) -> None:
        where = f"at {primes[0].label}" + f" and {len(primes) - 1} more" * (len(primes) > 1)
        self._add_job(kind, ranges_of(self.stored.space.field, primes), where, seconds)

    def _add_job(self, kind: Kind, ranges: Ranges, where: str, seconds: float) -> None:
        stored = self.stored
        payload = {
            "space": stored.id,
            "generation": stored.generation,
            "primes": ranges,
            "max_degree": stored.max_degree,
        }
        key = f"{kind} {stored.label} {stored.generation} {ranges[0][0]}"
        self.jobs.append(NewJob(kind, key, f"{stored.label}: {kind} {where}", payload, seconds, [stored.id]))
