"""Those who come for an appointment before time 0, at which the network opens.

The clock never shows a time below 0. So they join their queues at 0, in the order in which they
came and before any service starts, and their times are dated back.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

from qgraph.engine.assembler import Term
from qgraph.engine.machine import SUM
from qgraph.engine.steps import records as r
from qgraph.simulation.compiler.stations import Station
from qgraph.simulation.compiler.writer import ARRIVAL, TIMETABLE, Writer


class Opening:
    """`slots` are those to which someone may come early. One `clock` keeps all theirs in order."""

    def __init__(self, code: Writer, stations: Mapping[int, Station]) -> None:
        self.code = code
        self.slots = set(code.behaviours.early)
        self.clock = code.clock(ARRIVAL) if self.slots else r.NOBODY
        for k in sorted({code.station_of[slot] for slot in self.slots}):
            self._open_at_zero(stations[k])

    def _open_at_zero(self, station: Station) -> None:
        code = self.code
        gate = station.add_gate("open", 0)
        clock = code.clock(TIMETABLE)  # It opens as a shift begins: before any patience ends.
        code.daemon(f"The opening of {station.name}")
        code.emit(r.DELAY, r.UNTIL, amount=0, clock=clock)
        code.emit(r.ADJUST, r.UNITS, gate, 1)
        code.emit(r.DELAY, amount=math.inf, clock=clock)

    def set_out(self, time: Term) -> Term:
        """A newcomer waits for the time at which it comes. Returns that time."""
        code, early = self.code, self.code.own("early")
        code.set(early, time)
        code.emit(r.DELAY, r.UNTIL, amount=early, clock=self.clock)
        code.set(early, (early * -1).at_least(0))
        return code.now - early

    def come(self) -> Term:
        """Returns the time at which this visit began. A later one cannot be early."""
        code, came = self.code, self.code.own("began the visit")
        code.set(came, code.now - code.own("early"))
        code.set(code.own("early"), 0)
        return came

    def snapped(self, slot: int, time: Term) -> Term:
        """A time that only rounding puts before the opening is that of the opening."""
        rounding = r.ROUNDING * self.code.behaviours.replays[slot].lead
        return (time < -rounding).choose(time, time.at_least(0))

    def book_wait(self, slot: int, wait: Term) -> None:
        """The part of a wait that the engine did not see."""
        total = self.code.running_total()
        self.code.set(total, total + wait)
        for account in ("queue", "early"):
            self.code.book(account, slot, SUM, self.code.place_of(total))
