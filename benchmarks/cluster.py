"""The cluster against the embedded run, the rate that its ledger sustains, and the recovery from a killed worker.

    python benchmarks/cluster.py [campaign] [ledger] [recovery] [--norms 1..2059] [--primes 1000] [--jobs 10000]

It starts a PostgreSQL (with fsync on) and a Redis of its own. The exit status is 1 if a target is missed.
"""

import argparse
import base64
import contextlib
import json
import multiprocessing
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path

import psutil
import redis
from sqlalchemy import func, insert, select, text, update

from shimura.models import ledger, results
from shimura.models.records import weight_columns
from shimura.models.store import Store
from shimura.models.tables import fields, spaces
from shimura.models.work import CampaignState, State, campaign_spaces, campaigns, jobs
from shimura.scheduler import control, status
from shimura.scheduler.loop import JOB_SECONDS
from shimura.scheduler.spec import read_requests
from shimura.worker.broker import QUEUE
from shimura.worker.presence import CELERY, Presence
from shimura.worker.slot import JobLimits, Slot

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from servers import Postgres, Redis, wait_until

SHIMURA = [sys.executable, "-m", "shimura"]
FIELD = "3.3.49.1"
MOST_CPU, LEAST_SPEEDUP, MOST_RECOVERY_SECONDS = 1.3, 1.7, 60
DECLARED_SLOTS = 200
DRAINS = 2


def cpu_seconds(pids: Iterable[int], *, descendants: bool = True) -> float:
    total = 0.0
    for root in map(psutil.Process, pids):
        for process in [root, *root.children(recursive=True)] if descendants else [root]:
            with contextlib.suppress(psutil.NoSuchProcess):
                total += sum(process.cpu_times()[: 4 if descendants else 2])
    return total


def export(database: str) -> bytes:
    command = [*SHIMURA, "export", "--format", "jsonl", "--db", database]
    return subprocess.run(command, check=True, capture_output=True).stdout


class Cluster(contextlib.ExitStack):
    """New servers and a scheduler, all with their default settings."""

    def __init__(self) -> None:
        super().__init__()
        self.postgres, self.redis = self.enter_context(Postgres(durable=True)), self.enter_context(Redis())
        self.url = self.postgres.new_database()
        self.store = self.enter_context(Store(self.url, "upgrade"))
        self.workers: list[subprocess.Popen[bytes]] = []
        self.scheduler = self._start("scheduler")

    def add_workers(self, count: int) -> None:
        """Each runs one job at a time. Returns when they are ready."""
        self.workers += [self._start("worker", "--jobs", "1") for _ in range(count)]
        for worker in self.workers[-count:]:
            wait_until(lambda worker=worker: "worker started" in Path(worker.log).read_text(), "a worker", 600)

    def wait(self, name: str) -> None:
        while True:
            with self.store.read() as connection:
                campaign = status.campaign(connection, name)
            if campaign.state == CampaignState.FINISHED:
                assert not campaign.failed
                return
            time.sleep(0.2)

    def one(self, query):
        with self.store.read() as connection:
            return connection.scalar(query)

    def cpu(self) -> dict[str, float]:
        workers = [worker.pid for worker in self.workers]
        supervisors = cpu_seconds(workers, descendants=False)
        return {
            "scheduler": cpu_seconds([self.scheduler.pid]),
            "PostgreSQL": cpu_seconds([self.postgres.process.pid]),
            "Redis": cpu_seconds([self.redis.process.pid]),
            "Celery": supervisors,
            "computing": cpu_seconds(workers) - supervisors,
        }

    def _start(self, *arguments: str) -> subprocess.Popen[bytes]:
        log = self.enter_context(tempfile.NamedTemporaryFile())  # noqa: SIM115
        process = subprocess.Popen([*SHIMURA, *arguments, "--db", self.url, "--broker", self.redis.url], stderr=log)
        process.log = log.name
        self.callback(process.wait)
        self.callback(process.terminate)
        return process


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def campaign(options: argparse.Namespace) -> bool:
    """Processor time counts every process from its start, the servers too. Wall time runs from the submission."""
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/shimura.db"
        arguments = ["--field", FIELD, "--norms", options.norms, "--primes", options.primes, "--jobs", "2"]
        before, began = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), time.monotonic()
        subprocess.run([*SHIMURA, "tabulate", *arguments, "--db", path], check=True, capture_output=True)
        embedded = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
        print(f"embedded, 2 processes: {time.monotonic() - began:.1f} s, {embedded:.1f} s of processor")
        expected = export(path)
    wall, cpu = {}, {}
    for count in (1, 2):
        with Cluster() as cluster:
            cluster.add_workers(count)
            wanted = read_requests({"field": FIELD, "norms": options.norms, "primes": options.primes})
            began = time.monotonic()
            cluster.wait(control.submit(cluster.store, wanted))
            wall[count], parts = time.monotonic() - began, cluster.cpu()
            cpu[count] = sum(parts.values())
            done, size = cluster.one(select(func.count(jobs.c.id))), text("SELECT pg_database_size(current_database())")
            print(f"cluster, {count} x 1 process: {wall[count]:.1f} s, {cpu[count]:.1f} s of processor, {done} jobs")
            print("  " + ", ".join(f"{name} {seconds:.1f} s" for name, seconds in parts.items()))
            print(f"  the database takes {cluster.one(size) / 2**20:.0f} MB")
            assert export(cluster.url) == expected, "the exports differ"
    ratio, speedup = cpu[2] / embedded, wall[1] / wall[2]
    print(f"processor time, cluster over embedded: {ratio:.2f} (at most {MOST_CPU}: {verdict(ratio <= MOST_CPU)})")
    print(f"two workers over one: {speedup:.2f} (at least {LEAST_SPEEDUP}: {verdict(speedup >= LEAST_SPEEDUP)})")
    return ratio <= MOST_CPU and speedup >= LEAST_SPEEDUP


def drain(database: str, broker: str) -> None:
    """Take jobs from the queue and finish them in the ledger as a worker does, with nothing computed."""
    store, client = Store(database), redis.Redis.from_url(broker)
    while True:
        if not (popped := client.brpop([QUEUE], timeout=1)):
            continue
        job_id = json.loads(base64.b64decode(json.loads(popped[1])["body"]))[0][0]
        with store.write() as connection:
            job = ledger.claim(connection, "drain", ledger.LEASE_SECONDS, job_id=job_id)
        if job:
            ((space_id, bound, _),) = job.payload["spaces"]
            with store.write() as connection:
                assert ledger.finish(connection, job) and results.lock_current(connection, {space_id: 0})
                results.update_spaces(connection, {space_id: {"bound": bound, "orbit_count": 0}})
                results.settle(connection, [space_id])


def ledger_rate(options: argparse.Namespace) -> bool:
    """The real scheduler, broker and database, on synthetic spaces that take one job each."""
    with Cluster() as cluster:
        presence = Presence(cluster.store, CELERY, ledger.LEASE_SECONDS)
        presence.slots = [Slot("", "", JobLimits(0, 0))] * DECLARED_SLOTS
        presence.start()
        cluster.callback(presence.close)
        for _ in range(DRAINS):
            process = multiprocessing.get_context("spawn").Process(target=drain, args=(cluster.url, cluster.redis.url))
            process.start()
            cluster.callback(process.join)
            cluster.callback(process.kill)
        wait_until(lambda: cluster.redis.client().info()["blocked_clients"] == DRAINS, "the drains")
        add_synthetic_campaign(cluster.store, options.jobs)
        before, began = cluster.cpu(), time.monotonic()
        control.resume(cluster.store, "synthetic")
        cluster.wait("synthetic")
        seconds, after = time.monotonic() - began, cluster.cpu()
    print(f"ledger: {options.jobs / seconds:.0f} jobs a second, all on this machine, with {DRAINS} drains")
    for name in ("scheduler", "PostgreSQL", "Redis"):
        each = max(after[name] - before[name], 0.01) / options.jobs
        print(f"  {name}: {1000 * each:.2f} ms a job, so one core feeds {JOB_SECONDS / each:,.0f} processes")
    return True


def add_synthetic_campaign(store: Store, count: int) -> None:
    field = {"id": 1, "label": "1.1.1.1", "polynomial": [0, 1]}
    field |= dict.fromkeys(("degree", "discriminant", "class_number", "narrow_class_number"), 1)
    space = {"field_id": 1, "level_index": 1, "level_generators": [], "generation": 0, **weight_columns([2])}
    want = {"bound": 2, "state": State.WAITING, "seconds": JOB_SECONDS, "spent": 0.0, "alone": False}
    with store.write() as connection:
        want["campaign_id"] = control.create(connection, "synthetic", 0)
        connection.execute(update(campaigns).values(state=CampaignState.PAUSED))
        connection.execute(insert(fields), field)
        connection.execute(insert(spaces), [{**space, "id": n, "label": str(n), "level_norm": n} for n in range(count)])
        connection.execute(insert(campaign_spaces), [{**want, "space_id": n} for n in range(count)])


def recovery(options: argparse.Namespace) -> bool:
    """From `kill -9` of a worker that holds a job until another worker has finished all of the campaign."""
    with Cluster() as cluster:
        cluster.add_workers(1)
        (child,) = psutil.Process(cluster.workers[0].pid).children()
        child.suspend()
        name = control.submit(cluster.store, read_requests({"field": FIELD, "level": "27.1"}))
        wait_until(lambda: cluster.one(select(jobs.c.id).where(jobs.c.state == State.RUNNING)), "a claim")
        cluster.add_workers(1)
        cluster.workers[0].kill()
        began = time.monotonic()
        cluster.wait(name)
        seconds = time.monotonic() - began
    met = seconds <= MOST_RECOVERY_SECONDS
    print(f"a killed worker's job is done after {seconds:.0f} s (at most {MOST_RECOVERY_SECONDS}: {verdict(met)})")
    return met


PARTS = {"campaign": campaign, "ledger": ledger_rate, "recovery": recovery}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; default: all")
    parser.add_argument("--norms", default="1..2059")
    parser.add_argument("--primes", default="1000")
    parser.add_argument("--jobs", type=int, default=10_000, help="how many jobs pass through the ledger")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}")
    subprocess.run([sys.executable, "-c", "from shimura import engine; engine.warm_up()"], check=True)
    missed = [name for name in options.parts or PARTS if not PARTS[name](options)]
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
