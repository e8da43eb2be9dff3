"""The features that a model uses, by name. Each method declares those that it handles.

Whatever is not named here is what every method can do: one class, Poisson arrivals, exponential
service in order of arrival, any number of servers and routing by chance.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import fields
from weakref import WeakKeyDictionary

import numpy as np

from qgraph.base.values import Array
from qgraph.model.behaviours import DETAILS, Behaviours
from qgraph.model.model import DISCIPLINES, FCFS, Model
from qgraph.model.workload import Workload

Features = dict[str, Array]  # By name, the mask of the stations that have it.

CLASSES, SPEED, INSTANT = "classes", "speed", "no service time"
GENERAL_SERVICE, RENEWAL_ARRIVALS, ROOM = "general service", "renewal arrivals", "capacity"
GENERAL_QUEUE, UNEQUAL_QUEUE = "general service in a queue", "unequal service in a queue"
MAY_GROW, POOL_ORDER = "unproven stability", "priorities or patience in a pool"

# The conditions of the theorem of Baskett, Chandy, Muntz and Palacios, as what it allows.
BCMP = frozenset({CLASSES, SPEED, INSTANT, GENERAL_SERVICE, "ps", "lcfs-pr", "lcfs", "random"})

NOT_POISSON = frozenset({RENEWAL_ARRIVALS, "gaps", "batches", "paces"})

OF_RESOURCES = frozenset(
    {
        *("needs", "batching", "start_ups", "changeovers", "kits", "replays", "service_paces"),
        *("assigns", "admits", "rank_rules", "service_rules", "conditions", "quickest", "sharing"),
    }
)
OF_CALLS = frozenset({"calls", "called", "deadlines", "limits", "scalers"})
_WORDS = {
    CLASSES: "has several classes, or a fixed route that repeats a stop",
    SPEED: "has a speed that varies",
    INSTANT: "takes no time",
    GENERAL_SERVICE: "has service times that are not exponential",
    RENEWAL_ARRIVALS: "has arrivals that are not Poisson",
    ROOM: "has a capacity of its own",
    GENERAL_QUEUE: "is FCFS with service times that are not exponential",
    UNEQUAL_QUEUE: "is FCFS with service times that differ by class",
    MAY_GROW: "is not proven to be stable",
    POOL_ORDER: "has priorities or patience in the queue for its pool",
    "priorities": "ranks its classes",
    "patience": "has customers who give up",
    "balking": "has customers who balk",
    "overflow": "sends on those who are turned away",
    "abandon": "sends on those who give up",
    "round_robin": "routes by round robin",
    "shortest_queue": "routes to the shortest queue",
    "quickest": "routes to the quickest empty station",
    "sharing": "shares its server by weights",
    "forks": "is a fork",
    "copies": "serves the copies of a fork",
    "gaps": "has arrivals that are not Poisson",
    "batches": "has arrivals in batches",
    "blocking": "blocks when it is full",
    "breakdowns": "breaks down",
    "pools": "is in a pool",
    "paces": "has a schedule of arrivals",
    "shifts": "has a schedule of servers",
    "needs": "needs a resource",
    "batching": "serves in batches",
    "start_ups": "starts up after idleness",
    "changeovers": "changes over between classes",
    "kits": "assembles a kit",
    "replays": "replays its arrivals",
    "service_paces": "has a schedule of service times",
    "assigns": "assigns attributes",
    "admits": "admits by a rule",
    "rank_rules": "orders its queue by a rule",
    "service_rules": "has a rule for its service time",
    "conditions": "routes by a rule",
    "calls": "makes calls",
    "called": "is called",
    "deadlines": "sets a deadline",
    "limits": "has a rate limit",
    "scalers": "scales its servers",
} | {name: f"has the discipline '{name}'" for name in DISCIPLINES[1:]}
NAMES = tuple(
    dict.fromkeys(
        [*_WORDS, *(each.name for each in fields(Behaviours) if each.name not in DETAILS)]
    )
)

_known: WeakKeyDictionary[Model, Features] = WeakKeyDictionary()


def features_of(model: Model) -> Features:
    if model not in _known:
        crowd = model.crowd if isinstance(model, Workload) else np.inf
        found = _behaviours(model) | _service(model, crowd)
        _known[model] = {name: mask for name, mask in found.items() if mask.any()}
    return _known[model]


def _behaviours(model: Model) -> Features:
    if not model.behaviours:
        return {}
    found = {name: model.stations_with(at) for name, at in model.behaviours.used(model.station)}
    if "pools" in found:
        minding = found.get("priorities", False) | found.get("patience", False)
        found[POOL_ORDER] = model.waits_for_pool & minding
    return found


def _service(model: Model, crowd: Array | float) -> Features:
    found: Features = {}
    slots = np.bincount(model.station, minlength=len(model.stations))
    if (model.arrival_scv != 1).any():
        found[RENEWAL_ARRIVALS] = model.by_station(model.arrival * (model.arrival_scv != 1)) > 0
    if model.room.min() < np.inf:
        found[ROOM] = (model.room < crowd) & (slots > 0)
    is_general, several = not model.is_exponential.all(), slots.max() > 1
    if model.discipline.any() or is_general or several:
        # Where nobody ever waits, the order of service cannot matter.
        queues = (model.mean_servers < np.minimum(crowd, model.room)) & (slots > 0)
        if model.behaviours.needs:
            queues |= model.by_station(model.slots_with(model.behaviours.needs)) > 0
        for code in np.setdiff1d(model.discipline[queues], FCFS).tolist():
            name = DISCIPLINES[code] if code < len(DISCIPLINES) else f"discipline {code}"
            found[name] = queues & (model.discipline == code)
        queues &= model.is_in_turn
        found[GENERAL_QUEUE] = queues & (general := model.by_station(~model.is_exponential) > 0)
        if several:
            least, most = service_range(model)
            found[UNEQUAL_QUEUE] = queues & (most > least * (1 + 1e-12))
        found[GENERAL_SERVICE] = general
    if several or model.kind == "mixed" or len(getattr(model, "populations", ())) > 1:
        found[CLASSES] = slots >= slots.max()
    if model.speed:
        found[SPEED] = model.has_speed
    if not model.service_time.all():
        found[INSTANT] = model.by_station(~model.takes_time) > 0
    if (may_grow := getattr(model, "may_grow", None)) is not None:
        found[MAY_GROW] = may_grow
    return found


def has_parts(model: Model) -> bool:
    return bool(model.behaviours) and not features_of(model).keys().isdisjoint(
        OF_RESOURCES | OF_CALLS
    )


def beyond(model: Model, declared: Collection[str]) -> Features:
    """The features that a declaration leaves out."""
    return {name: mask for name, mask in features_of(model).items() if name not in declared}


def stations_beyond(model: Model, declared: Collection[str]) -> Array:
    none = np.zeros(len(model.stations), dtype=bool)
    return np.logical_or.reduce([none, *beyond(model, declared).values()])


def why_not(model: Model, declared: Collection[str], among: Array | bool = True) -> str | None:
    """In words, the first feature at these stations that a declaration leaves out."""
    for name, mask in beyond(model, declared).items():
        if (here := mask & among).any():
            return f"{model.named(k := int(here.argmax()))} {words_for(model, name, k)}"
    return None


def words_for(model: Model, name: str, station: int) -> str:
    order = DISCIPLINES[model.discipline[station]] if name in (GENERAL_QUEUE, UNEQUAL_QUEUE) else ""
    return _WORDS.get(name, f"has {name}").replace("FCFS", order.upper())


def service_range(model: Model) -> tuple[Array, Array]:
    """The shortest and the longest mean service time among the classes at each station."""
    least, most = np.full(len(model.stations), np.inf), np.zeros(len(model.stations))
    np.fmin.at(least, model.station, model.service_time)
    np.fmax.at(most, model.station, model.service_time)
    return least, most


def clockwork(model: Model) -> Array:
    """By slot: evenly spaced customers meet a constant service, and so stay evenly spaced."""
    heads, tails = model.moves.heads, model.moves.tails
    regular = (model.arrival > 0) & (model.arrival_scv == 0)
    if not regular.any() or model.kind != "open":
        return np.zeros(model.size, dtype=bool)
    allowed = (CLASSES, INSTANT, GENERAL_SERVICE, GENERAL_QUEUE, RENEWAL_ARRIVALS, MAY_GROW, "gaps")
    alone = (model.by_station(np.ones(model.size)) == 1) & ~stations_beyond(model, allowed)
    feeds = np.bincount(model.all_ways.heads, minlength=model.size) + (model.arrival > 0)
    steady = alone[model.station] & (feeds == 1) & (model.service_scv * model.service_time == 0)
    chain = model.moves.where(steady[tails] & steady[heads] & (model.probability == 1))
    return chain.reach(regular & steady)
