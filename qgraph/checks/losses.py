"""Findings about customers who can be lost where none may be: in a population, or before a join."""

from __future__ import annotations

import numpy as np

from qgraph.base.arcs import Arcs
from qgraph.base.values import Array
from qgraph.base.wording import figure, listed
from qgraph.model.faults import Faults
from qgraph.model.model import OPEN
from qgraph.model.workload import Workload

_KEEP = "or send them on by edges whose '{}' shares sum to 1"


def _can_be_lost(work: Workload) -> tuple[Array, Array]:
    """By slot: for being turned away, and by giving up."""
    refused = work.can_refuse & (work.share_kept("overflow") < 1)
    if work.behaviours.overflow:
        # Stations that overflow only to one another lose whoever finds them all full.
        tails, heads, _ = work.behaviours.arcs("overflow")
        passing = Arcs(work.size, tails, heads).where(
            work.can_refuse[tails] & work.can_refuse[heads]
        )
        for ring in passing.components(passing.mask(passing.tails[passing.on_cycle()])):
            stations = np.unique(work.station[ring])
            is_random = any(slot in work.behaviours.balking for slot in ring.tolist())
            refused[ring] |= is_random or work.room[stations].sum() < work.crowd[stations].max()
    waits = (work.servers < np.minimum(work.crowd, work.room)) | work.can_stall
    waits |= work.may_be_blocked
    quits = work.slots_with(work.behaviours.patience) & waits[work.station]
    return refused, quits & (work.share_kept("abandon") < 1)


def _cause(work: Workload, slot: int, is_refused: bool) -> tuple[str, str]:
    station = work.station[slot]
    if not is_refused:
        return "who give up there", f"Remove the patience, {_KEEP.format('abandon')}."
    if slot in work.behaviours.turning_away(work.station):
        return "who are turned away there", f"Let them wait, {_KEEP.format('overflow')}."
    if slot in work.behaviours.balking:
        return "who balk there", f"Remove the balking, {_KEEP.format('overflow')}."
    if any(pool.drops and station in pool.stations for pool in work.behaviours.pools):
        return "who find its pool full", f"Let the pool wait, {_KEEP.format('overflow')}."
    cure = f"Remove the capacity of {figure(work.room[station])}, "
    if station in work.behaviours.blocking:
        return "who find it full, with no server to hold", f"{cure}{_KEEP.format('overflow')}."
    cure += "set when_full='block', "
    return "who find it full", f"{cure}{_KEEP.format('overflow')}."


def check_losses(work: Workload, faults: Faults) -> None:
    if not (work.populations or work.behaviours.forks):
        return
    refused, quits = _can_be_lost(work)
    lossy = np.flatnonzero((refused | quits) & (work.chain != OPEN) & ~work.is_copy)
    for station, slot in dict(
        zip(work.station[lossy].tolist(), lossy.tolist(), strict=True)
    ).items():
        who, hint = _cause(work, slot, refused[slot])
        message = f"At {work.named(station)}, the closed network loses the customers {who}."
        faults.add("leak", message, hint, nodes=[work.stations[station]])
    if work.behaviours.forks:
        _check_copies(work, refused, quits, faults)


def _check_copies(work: Workload, refused: Array, quits: Array, faults: Faults) -> None:
    """Copies may be lost as long as enough of the others are sure to make the quorum."""
    behaviours, reported = work.behaviours, set()
    at_risk = work.own_ways.reversed().reach((refused | quits) & work.is_copy)
    losing = {fork: s for s, fork in behaviours.copies.items() if refused[s] or quits[s]}
    for slot, fork in behaviours.forks.items():
        station = int(work.station[slot])
        blocking = [
            work.station[h] for h, _ in fork.branches if work.station[h] in behaviours.blocking
        ]
        sure = sum(count for head, count in fork.branches if not at_risk[head])
        if blocking and work.can_fill[blocking[0]]:
            other = blocking[0]
            message = (
                f"The fork {work.named(station)} feeds {work.named(other)}, which blocks; the two "
                "do not combine."
            )
            hint = "Put a station with unlimited room between them, where a copy can wait."
        elif fork.join is not None and sure < fork.quorum:
            who, hint = _cause(work, lost := losing[slot], refused[lost])
            other = work.station[lost]
            message = (
                f"A copy from {work.named(station)} can miss its join {work.named(fork.join)}: "
                f"{work.named(other)} loses those {who}."
            )
        else:
            continue
        if station not in reported:
            reported.add(station)
            faults.add("bad-fork", message, hint, nodes=work.stations.pick([station, other]))


def check_time_passes(work: Workload, faults: Faults) -> None:
    """A loop of stations that take no time, with no way out, would stop the clock."""
    if work.service_time.all():
        return
    instant, tails, heads = ~work.takes_time, work.moves.tails, work.moves.heads
    instant &= ~work.slots_with(
        [*work.behaviours.forks, *work.behaviours.calls, *work.behaviours.conditions]
    )
    free = work.moves.reversed().reach(~instant | (work.leave > 0))
    # A customer who is sent back from a full station in no time finds it full again.
    over_tails, over_heads, _ = work.behaviours.arcs("overflow")
    sure = instant[tails] & (work.probability == 1)
    sent_back = (work.can_refuse & (work.share_kept("overflow") == 1))[over_tails]
    sent_back &= work.can_fill[work.station[over_tails]] & (
        np.bincount(over_tails)[over_tails] == 1
    )
    loops = Arcs(
        work.size,
        np.append(tails[sure], over_tails[sent_back]),
        np.append(heads[sure], over_heads[sent_back]),
    )
    looping = loops.mask(loops.tails[loops.on_cycle()])
    stuck = ~free | (looping & loops.reach(looping & instant))
    if stuck.any():
        names = work.stations.pick(np.unique(work.station[stuck]))
        hint = "Give one of them a service time, such as the pause before a retry."
        faults.add(
            "trap", f"Customers can circle {listed(names)} for ever in no time.", hint, nodes=names
        )
