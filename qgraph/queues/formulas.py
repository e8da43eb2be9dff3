"""queue(): picks the formula that fits a single queue."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from qgraph.base.findings import refuse
from qgraph.errors import NoExactMethodError, TooLargeError, warn_approximate
from qgraph.laws import phases
from qgraph.laws.count_law import MOST_ENTRIES, Sum, Table, from_ratios
from qgraph.laws.phase_type import PhaseType
from qgraph.laws.plain_laws import Shifted, constant, service_time_law
from qgraph.queues import general_service, two_moments
from qgraph.queues.erlang import delay
from qgraph.queues.kendall import Spec, parse
from qgraph.queues.markov_waits import wait_behind
from qgraph.queues.overload import FULL, overload
from qgraph.queues.result import Answer, Queue
from qgraph.queues.station import Station


def queue(
    notation: str,
    *,
    arrival_rate: float,
    service_rate: float | None = None,
    service_time: float | None = None,
    service: Any = None,
    service_scv: float | None = None,
    arrival_scv: float | None = None,
    servers: float | None = None,
    capacity: float | None = None,
    population: float | None = None,
    vacation: Any = None,
    vacation_time: float | None = None,
    vacation_scv: float | None = None,
) -> Queue:
    """Solve one FCFS queue, named in Kendall's notation A/B/c/K/N.

    Args:
        notation: A and B are ``M``, ``D``, ``G`` or ``E2``, ``E3``, …. Then come the servers,
            the places (those in service included) and the sources, each a number or ``inf``.
        arrival_rate: With N sources, the rate of each one that is not in the queue.
        service_rate: One server's rate. Give this, ``service_time`` or ``service``.
        service_time: The mean service time.
        service: A ``scipy.stats`` distribution, or observed times.
        service_scv: The squared coefficient of variation of a ``G`` service time.
        arrival_scv: The same for ``G`` gaps between arrivals.
        servers: The number for a letter ``c`` in the notation.
        capacity: The number for a letter ``K``.
        population: The number for a letter ``N``.
        vacation: In M/G/1, the law of the breaks that the server takes whenever it is idle.
        vacation_time: Their mean, in place of a law.
        vacation_scv: Their squared coefficient of variation; by default 1.

    Raises :class:`UnstableNetworkError` if the queue grows without bound.

    >>> round(queue("M/M/2", arrival_rate=1, service_rate=1).waiting_time, 4)
    0.3333
    """
    spec = parse(notation, locals())
    answer = _solve(spec)
    if spec.assumes:
        _label_assumptions(spec, answer)
    if not answer.exact:
        warn_approximate(f"No exact formula covers {spec.name}; this uses two moments only.")
    return Queue(spec, answer)


def _label_assumptions(spec: Spec, answer: Answer) -> None:
    """Only what depends on no more than two moments stays exact."""
    bounded = min(spec.room, spec.sources)
    never_waits, is_poisson = spec.servers >= bounded, "arrivals" not in spec.assumes
    has_formula = never_waits or (spec.servers == 1 and bounded == math.inf)
    answer.exact &= (is_poisson and has_formula) or spec.servers == bounded == math.inf
    safe = ["wait"] * never_waits + ["count", "seen"] * (never_waits and is_poisson)
    safe += ["sojourn"] * (never_waits and "service" not in spec.assumes)
    for name, law in answer.laws.items():
        if law is not None and name not in safe:
            law.exact = False


def _solve(spec: Spec) -> Answer:
    poisson, regular = spec.arrival_scv == 1, spec.arrival_scv == spec.service.scv == 0
    bounded = min(spec.room, spec.sources)
    never_waits = spec.servers >= bounded
    if spec.vacation and not (poisson and spec.servers == 1 and bounded == math.inf):
        raise NoExactMethodError("Vacations are covered for M/G/1 with unlimited room only.")
    if regular and spec.load <= min(spec.servers, spec.room) and spec.sources == math.inf:
        return _clockwork(spec)
    if bounded == math.inf and spec.load >= spec.servers * FULL:
        raise refuse(
            "unstable", *overload("The queue", spec.rate, spec.load, Station(spec.servers))
        )
    if poisson and (spec.service.is_exponential or never_waits) and not spec.vacation:
        return _birth_death(spec)
    if spec.sources < math.inf:
        raise NoExactMethodError(
            "A finite source needs exponential times. Model it as a closed network of an "
            "infinite-server station and this one; solve() and simulate() take that."
        )
    if never_waits and spec.room == math.inf:
        return Answer("infinite servers", 0.0, 0.0, laws=_without_wait(spec))
    if math.inf in (spec.service.scv, spec.arrival_scv, spec.vacation and spec.vacation.scv):
        raise NoExactMethodError("A law here has infinite variance, so no mean wait is known.")
    if poisson and spec.servers == 1 and spec.room == math.inf:
        return _pollaczek_khinchine(spec)
    return _two_moments(spec)


def _without_wait(spec: Spec) -> dict[str, Any]:
    sojourn = service_time_law(spec.service, spec.name) if spec.service_known else None
    return {"wait": constant(0.0, spec.name), "sojourn": sojourn}


def _clockwork(spec: Spec) -> Answer:
    load = round(spec.load) if abs(spec.load - round(spec.load)) < 1e-12 * spec.load else spec.load
    count = Table(np.array([1 - load % 1, load % 1]), int(load))
    seen = Table(np.ones(1), math.ceil(load) - 1)
    return Answer("D/D/c", 0.0, 0.0, laws={"count": count, "seen": seen, **_without_wait(spec)})


def _birth_death(spec: Spec) -> Answer:
    station, room = Station(spec.servers), min(spec.room, spec.sources)
    if spec.sources == math.inf:
        count = seen = station.count_law(spec.load, room)
        offered = spec.rate
    else:
        count, seen = (_finite_source(spec, n) for n in (spec.sources, spec.sources - 1))
        offered = spec.rate * count._expect(lambda n: spec.sources - n)
    admitted = seen.cdf(room - 1)
    answer = Answer("birth-death", station.busy_and_waiting(count)[1], 0.0)
    answer.loss, answer.throughput = seen.pmf(room), offered * admitted
    answer.laws = {"count": count, "seen": seen}
    if spec.servers >= room or not seen.sf(spec.servers - 1):
        answer.laws |= _without_wait(spec)
        return answer
    law = wait_behind(seen, spec.servers, spec.service.mean, room, spec.name)
    wait, no_wait = law._phases, law._atom
    answer.wait_probability = min(float(wait.start.sum()), 1.0)
    answer.laws["wait"] = law
    served = phases.in_line([1 / spec.service.mean])
    answer.laws["sojourn"] = general_service.after_wait(wait, no_wait, served, spec.name)
    return answer


def _finite_source(spec: Spec, sources: float) -> Table:
    top = min(spec.room, sources)
    if top > MOST_ENTRIES:
        raise TooLargeError(f"A finite source has at most {MOST_ENTRIES:,} members.")
    counts = np.arange(1, top + 1)
    steps = spec.load * (sources - counts + 1) / np.minimum(counts, spec.servers)
    return Table(from_ratios(np.log(steps)))


def _pollaczek_khinchine(spec: Spec) -> Answer:
    service, vacation, load = spec.service, spec.vacation, spec.load
    waiting = load**2 * (1 + service.scv) / (2 * (1 - load))
    answer = Answer("Pollaczek-Khinchine", waiting, load)
    count: Any = general_service.Count(spec.rate, service) if spec.service_known else None
    if vacation:
        extra = general_service.VacationArrivals(spec.rate, vacation)
        answer.waiting, answer.wait_probability = waiting + extra.mean(), 1.0
        known = count is not None and (not vacation.is_gamma or vacation.scv in (0, 1))
        count = Sum([count, extra]) if known else None
    elif service.scv == 0:
        wait = general_service.ConstantServiceWait(spec.rate, service)
        answer.laws = {"wait": wait, "sojourn": Shifted(wait, service.mean)}
    elif spec.service_known and service.is_gamma:
        part = general_service.erlang_service_wait(spec.rate, service, round(1 / service.scv))
        served = phases.fitted(service.mean, service.scv * service.mean**2)
        answer.laws["wait"] = PhaseType(part, spec.name, atom=1 - load)
        answer.laws["sojourn"] = general_service.after_wait(part, 1 - load, served, spec.name)
    answer.laws |= {"count": count, "seen": count}
    return answer


def _two_moments(spec: Spec) -> Answer:
    servers, load = np.array([min(spec.servers, spec.room)]), np.array([spec.load])
    scvs = np.array([spec.arrival_scv]), np.array([spec.service.scv])
    factor = float(two_moments.variability(load / servers, *scvs)[0])
    if spec.room == math.inf:
        waiting = factor * float(two_moments.markov_queue(servers, load)[0])
        return Answer("two moments", waiting, float(delay(servers, load)[0]), exact=False)
    station = Station(spec.servers)
    lost, admitted, _, waiting = two_moments.finite_room(station, spec.load, spec.room, factor)
    law = station.count_law(spec.load, spec.room)
    chance = max(0.0, 1 - law.cdf(servers[0] - 1) / law.cdf(spec.room - 1))
    return Answer("two moments", waiting, chance, False, lost, spec.rate * admitted)
