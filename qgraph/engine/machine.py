"""One run of a program: its tables, which grow as needed, and its random numbers."""

from __future__ import annotations

import hashlib
import math

import numpy as np

from qgraph.base.values import Array
from qgraph.engine.assembler import Program
from qgraph.engine.memory import TABLES, Memory
from qgraph.engine.steps import interpreter
from qgraph.engine.steps import records as r
from qgraph.errors import TooLargeError

# The bytes are those set aside, of which about half are ever touched.
MOST_JOBS, MOST_BYTES, MOST_ENTRIES = 25_000_000, 15e9, 50_000_000
UNLIMITED = 1 << 62
_FIRST_JOBS, _FIRST_ENTRIES = 256, 1024
_FIRST_DRAW, _LARGEST_DRAW, _MOST_NUMBERS = 512, 8192, 4_000_000


class Machine(Memory):
    """The engine works on `world`, and calls back to this as its host."""

    def __init__(self, program: Program, seed: np.random.SeedSequence, histograms: int) -> None:
        self.program, self._seed, self.failure = program, seed, None
        self.was_asked_the_time = False  # By one of the program's functions.
        self._generators: dict[str, np.random.Generator] = {}
        streams = len(program.samplers)
        self._span = min(max(_MOST_NUMBERS // max(streams, 1), 16), _LARGEST_DRAW)
        sizes = {"streams": streams, "randoms": streams * self._span, "summaries": histograms}
        sizes |= {"buckets": histograms * r.BUCKETS, "log": _FIRST_ENTRIES}
        (own,) = program.tables["world"]
        # A job's nodes are a timer, a link, an alarm, a place among its kin, and its ranks.
        self._each = {"jobs": 1, "holds": program.most_holds, "nodes": 4 + program.most_ranks}
        self._each["attributes"] = int(own["attribute_count"])
        self._each["trails"] = int(own["trail_length"])
        super().__init__(program.image, sizes | {k: _FIRST_JOBS * n for k, n in self._each.items()})
        self.world.job_room, self.world.log_size = _FIRST_JOBS, _FIRST_ENTRIES
        self.tables["streams"]["next"] = self.tables["streams"]["end"] = (
            np.arange(streams) * self._span + 1
        )
        self.world.host = self
        self.functions = [function.bound_to(self) for function in program.functions]

    def close(self) -> None:
        super().close()
        self.world.host = False  # With None, ctypes would keep the old one alive.
        self.functions.clear()

    def generator(self, name: str) -> np.random.Generator:
        """A name gets the same numbers in any model, so that two models can be compared."""
        if name not in self._generators:
            word = int.from_bytes(hashlib.blake2s(name.encode(errors="replace")).digest()[:8])
            seed = np.random.SeedSequence(
                self._seed.entropy, spawn_key=(*self._seed.spawn_key, word)
            )
            self._generators[name] = np.random.Generator(np.random.SFC64(seed))
        return self._generators[name]

    def refill(self, stream: int) -> None:
        (sampler, name), first = self.program.samplers[stream], stream * self._span
        size = min(
            max(8 * (int(self.tables["streams"][stream]["end"]) - first), _FIRST_DRAW), self._span
        )
        self.tables["randoms"][first : first + size] = sampler(self.generator(name), size)
        self.tables["streams"][stream] = first, first + size

    def _make_room(self, jobs: int) -> None:
        world = self.world
        if world.logged == world.log_size and world.halt:
            if world.logged >= MOST_ENTRIES:
                raise TooLargeError(f"A log holds {MOST_ENTRIES:,} rows. Simulate fewer customers.")
            world.log_size = min(4 * world.log_size, MOST_ENTRIES)
            self.lengthen("log", world.log_size)
        if (needed := world.alive + jobs) > world.job_room:
            size = sum(count * TABLES[name].itemsize for name, count in self._each.items())
            most = int(min(MOST_JOBS, MOST_BYTES // size))
            if needed > most:
                raise TooLargeError(f"{needed:,} customers are inside at once: too many to hold.")
            world.job_room = min(max(2 * world.job_room, needed + _FIRST_JOBS), most)
            used = {"jobs": world.fresh_job, "holds": world.fresh_hold, "nodes": world.fresh_node}
            for name, count in self._each.items():
                self.lengthen(name, world.job_room * count, used.get(name))

    def lengthen(self, name: str, size: int, used: int | None = None) -> None:
        try:
            super().lengthen(name, size, used)
        except MemoryError:
            raise TooLargeError(
                f"The memory is used up, with {self.world.alive:,} customers inside at once and "
                f"{self.world.logged:,} rows of log. Lower the load, or shorten the run."
            ) from None

    def start(self, entries: Array, time: float = 0.0) -> None:
        """The program's own jobs, and one more at each of these instructions."""
        entries = np.append(self.program.daemons, entries).astype(np.int64)
        self.world.now = time
        self._make_room(len(entries))
        interpreter.launch(self.world, entries)

    def advance(self, last_trip: int, last_event: int, until: float = math.inf) -> None:
        """Afterwards `world.halt` may show that the program met a value that it cannot use."""
        world = self.world
        world.last_trip, world.last_event, world.until = last_trip, last_event, until
        interpreter.advance(world)
        while world.halt == r.NEEDS_ROOM:
            self._make_room(world.owed)
            world.halt = r.GOING
            interpreter.advance(world)
        if self.failure is not None:
            raise self.failure

    def readings(self) -> Array:
        """All that can be counted: a row of its sums so far, and one of its levels now."""
        sizes = [len(self.tables[name]) for name in ("program", "resources", "numbers")]
        rows = np.zeros((2, 3 * sizes[0] + 2 * sizes[1] + sizes[2]))
        interpreter.read_out(self.world, np.array(sizes, np.int64), rows[0], rows[1])
        return rows


# The first three are by instruction, the next two by resource, and the last by number.
READINGS = PASSES, STAYS, LAGS, USE, DUTY, SUM = range(6)
