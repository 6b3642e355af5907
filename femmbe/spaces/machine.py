"""The ranks of a job, and the memory of their hosts."""

import os
import resource
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from pathlib import Path

from mpi4py import MPI

from femmbe.base.errors import InputError
from femmbe.base.text import GIB
from femmbe.parallel.ranks import Comm
from femmbe.spaces.costs import NODE_BYTES, PROCESS_BYTES


@dataclass(frozen=True)
class Machine:
    hosts: tuple[str, ...]  # of each rank
    limits: dict[str, float]  # bytes, on each host
    process_limit: float = inf

    @property
    def ranks(self) -> int:
        return len(self.hosts)

    @property
    def memory(self) -> float:
        return min(sum(self.limits.values()), self.process_limit * self.ranks)

    def room(self, team: int) -> float:
        """The bytes that each of the first `team` ranks may take, while the others idle."""
        idle = Counter(self.hosts[team:])
        shares = [
            (self.limits[host] - idle[host] * PROCESS_BYTES) / count
            for host, count in Counter(self.hosts[:team]).items()
        ]
        return min(*shares, self.process_limit)

    def refusal(self, nodes: float, needed: float, team: int) -> InputError:
        """`needed` is by each rank."""
        return InputError(
            f"domain: about {nodes:.3g} unknowns need {team * needed / GIB:.3g} GiB of memory, "
            f"{needed / GIB:.3g} GiB a rank, past the limit of {max(self.room(team), 0) / GIB:.3g} "
            "GiB a rank that this job has; use fewer cells, a lower degree or more hosts"
        )

    def admit_nodes(self, nodes: float) -> None:
        """Refuse, before a mesh is made, what no solver could fit."""
        if (needed := 2 * nodes * NODE_BYTES) > self.memory:
            raise self.refusal(nodes, needed / self.ranks, self.ranks)


def _cgroup_limits(listing: Path, root: Path) -> Iterator[int]:
    """A queue or a container may allow less than the host has. See cgroups(7)."""
    for line in listing.read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers:
            base, name = root, "memory.max"
        elif "memory" in controllers.split(","):
            base, name = root / controllers, "memory.limit_in_bytes"
        else:
            continue
        group = Path(path.lstrip("/"))
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):
                yield int((base / folder / name).read_text())


def survey_machine(comm: Comm) -> Machine:
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    with suppress(OSError):
        limits += _cgroup_limits(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))
    own = resource.getrlimit(resource.RLIMIT_AS)[0]
    facts = comm.allgather((MPI.Get_processor_name(), min(limits), own if own > 0 else inf))
    hosts, memories, owns = zip(*facts, strict=True)
    return Machine(hosts, dict(zip(hosts, memories, strict=True)), min(owns))
