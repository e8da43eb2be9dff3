"""The attribute names that qgraph reads, and the near misses that people type for them."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from qgraph.base.values import as_float
from qgraph.base.wording import folded, is_slip

SERVICE_KEYS = ("service_rate", "service_time", "service")
NODE_KEYS = (
    *SERVICE_KEYS,
    *("service_scv", "servers", "discipline", "speed", "capacity", "arrival_rate", "arrival_scv"),
)
EDGE_KEYS = ("probability",)
GRAPH_KEYS = ("population", "capacity", "reference", "routes", "visits_only")
ROUTE_KEYS = ("stops", "arrival_rate", "arrival_scv")

# Users' older models may keep data of their own under these, so a strange value is no error.
BEHAVIOUR_NODE_KEYS = (
    *("priorities", "patience", "balking", "when_full", "dispatch", "join", "quorum", "copies"),
    *("arrival_gap", "arrival_batch", "time_to_failure", "time_to_repair"),
)
BEHAVIOUR_EDGE_KEYS = ("overflow", "abandon")
BEHAVIOUR_GRAPH_KEYS = ("priorities", "pools", "time_unit")
# Under these, only our own objects count.
PART_KEYS = {
    "station": {
        "needs",
        "batch",
        "setup",
        "assemble",
        "assign",
        "admit",
        "rank",
        "deadline",
        "limit",
        "share",
    },
    "edge": {"when", "call"},
    "graph": {"resources", "targets", "fitted"},
}
WAY_KEYS = {*EDGE_KEYS, *BEHAVIOUR_EDGE_KEYS, *PART_KEYS["edge"]}  # They say who takes an edge.
STATED_EXIT = "exit_probability"  # It changes no result, but says that a row's gap is meant.
RATE_KEYS = ("service_rate", "arrival_rate")
TIME_KEYS = (
    "service_time",
    "service",
    "patience",
    "arrival_gap",
    "time_to_failure",
    "time_to_repair",
)
TIMED_KEYS = (*RATE_KEYS, *TIME_KEYS)
# Words that people try for a behaviour, and how it is spelled here.
_TRIED = {
    "priority": "discipline='priority' and priorities=[most urgent class, …]",
    "reneging renege impatience abandonment": "patience=…, a mean time or a distribution",
    "timeout maxwait": "call=qg.Call(timeout=…) on an edge for a caller's timeout, "
    "deadline=qg.Deadline(…) for a whole request's, or patience=… for a random limit on the wait",
    "batchsize": "arrival_batch=… for customers who come together, or batch=qg.Batch(…) for "
    "those who are served together",
    "retries retry": "call=qg.Call(retries=…) on an edge",
    "setuptime changeover": "setup=qg.Setup(…)",
    "ratelimit": "limit=qg.RateLimit(…)",
    "mtbf mttf mttr failurerate": "time_to_failure=… and time_to_repair=…",
    "blocking": "capacity=… and when_full='block'",
    "routing loadbalancing": "dispatch='round-robin', 'shortest-queue', 'two-choices' or 'fork'",
    "schedule": "arrival_rate=qg.Schedule(…) or servers=qg.Schedule(…)",
    "fork": "dispatch='fork' and join=…",
    "baulking balk": "balking=[…], the chance of turning away by the number found",
    "interarrival interarrivaltime meaninterarrival meaninterarrivaltime": "arrival_gap=…",
}
_SPELLING_OF = {word: ours for words, ours in _TRIED.items() for word in words.split()}
DEFAULTS: dict[str, Any] = {
    "servers": 1,
    "service_scv": 1,
    "arrival_scv": 1,
    "arrival_rate": 0,
    "discipline": "fcfs",
    "capacity": math.inf,
}

# Other words for our attributes. They count only where ours is missing.
_SYNONYMS = {
    "service_rate": "mu μ rate",
    "service_time": "meanservicetime meanservice meantime thinktime time duration demand delay",
    "service": "distribution servicedistribution servicelaw",
    "service_scv": "scv cv2 cs2 servicecv",
    "servers": "c nservers numservers numberofservers servercount channels",
    "discipline": "scheduling sched queuediscipline",
    "capacity": "buffer buffersize queuecapacity queuesize",
    "arrival_rate": "lambda lam lambd lmbda λ gamma γ arrival arrivals externalrate",
    "arrival_scv": "ca2",
    "probability": "p prob proba probs weight routingprobability",
    "population": "customers jobs users ncustomers njobs",
    "reference": "ref referencestation",
    "stops": "stations path route",
}
_SYNONYM_OF = {word: key for key, words in _SYNONYMS.items() for word in words.split()}
# Ordinary words that happen to be one letter from ours.
_INNOCENT = {"serves", "served", "seed", "spend", "preference", "router", "routers", "steps"}
_FROM_OUTSIDE = {"external", "ext", "exogenous", "outside", "incoming", "entry", "source"}
# Words around one of our names, or a synonym, that leave its meaning as it is.
_QUALIFIERS = {
    *_FROM_OUTSIDE,
    *("poisson", "mean", "avg", "average"),
    *("routing", "route", "transition", "trans", "branch", "branching", "n", "num", "number", "of"),
    *("per", "ms", "s", "sec", "second", "seconds", "min", "minute", "minutes"),
    *("h", "hr", "hour", "hours", "day", "days"),
}
# Further words for ours. Models that use them were once solved, so they get only a warning.
_LOOSE_SYNONYMS = {
    "arrival_rate": "arrivalrates arrrate arrivalintensity inputrate inflow inflowrate",
    "probability": "probabilities fraction share chance percent percentage pct pij",
    "servers": "agents machines workers",
}
_LOOSELY = _SYNONYM_OF | {w: key for key, words in _LOOSE_SYNONYMS.items() for w in words.split()}


class Conversion(NamedTuple):
    """What to write in place of a station's attribute that a new name alone would not mend."""

    cure: str
    ours: tuple[str, ...]  # With any of these beside it, the attribute is the user's own.
    harmless: tuple[object, ...] = ()  # Values that say what holds anyway.


_SPREAD = ("service_scv", "service")
_CONVERSIONS = {
    "k": Conversion("capacity=…, which counts those in service too", ("capacity",), (math.inf,)),
    "waitingroom maxqueue maxqueuelength queuelimit": Conversion(
        "capacity=…, the places to wait plus the servers", ("capacity",), (math.inf,)
    ),
    "servicestd servicesd servicestdev servicetimestd": Conversion(
        "service_scv=…, the square of the standard deviation over the mean", _SPREAD
    ),
    "cv": Conversion("service_scv=…, the square of the coefficient of variation", _SPREAD, (1,)),
    "servicedist": Conversion(
        "service=… with a scipy.stats distribution, or service_scv=… beside the mean",
        _SPREAD,
        ("exponential", "exp", "expon", "m"),
    ),
}
_CONVERSION_OF = {word: each for words, each in _CONVERSIONS.items() for word in words.split()}
# With another word or a digit beside them, these are more likely the user's own data.
_VAGUE = {"c", "p", "ref", "weight", "customers", "jobs", "users", "stations", "path"}
_WORD = re.compile(r"[A-Z]?[^\W\d_A-Z]+|[A-Z]+")
_OWN_KEYS = {*NODE_KEYS, *EDGE_KEYS, *GRAPH_KEYS, *ROUTE_KEYS}.union(*PART_KEYS.values())
_BEHAVIOUR_KEYS = (*BEHAVIOUR_NODE_KEYS, *BEHAVIOUR_EDGE_KEYS, *BEHAVIOUR_GRAPH_KEYS)


def meant_by(key: Any, known: Collection[str]) -> tuple[str, bool] | None:
    """The attribute that an unknown key stands for, and whether the key is a misspelling."""
    if not isinstance(key, str) or key in known:
        return None
    typed = folded(key)
    for name in known:
        if typed == folded(name):
            return name, True
    for name in known:
        if typed not in _INNOCENT and is_slip(typed, folded(name)):
            return name, True
    synonym = _SYNONYM_OF.get(typed)
    return (synonym, False) if synonym is not None and synonym in known else None


def loosely_meant_by(key: object, known: Collection[str]) -> str | None:
    """The attribute that a longer name stands for, such as 'external_arrival_rate'."""
    if not isinstance(key, str):
        return None
    words = [word.casefold() for word in _WORD.findall(key)]
    core = "".join(word for word in words if word not in _QUALIFIERS)
    if core == "rate" and _FROM_OUTSIDE.intersection(words):
        core = "arrivalrate"
    elif core in _VAGUE:
        return None
    meant = next((name for name in known if folded(name) == core), _LOOSELY.get(core))
    return meant if meant in known else None


def conversion_for(key: object) -> Conversion | None:
    return _CONVERSION_OF.get(folded(key)) if isinstance(key, str) else None


def is_heeded(key: object) -> bool:
    """Whether the key is ours, or so like one of ours that it may get a finding."""
    return bool(
        key in _OWN_KEYS
        or key in _BEHAVIOUR_KEYS
        or meant_by(key, _OWN_KEYS)
        or loosely_meant_by(key, _OWN_KEYS)
        or conversion_for(key)
        or behaviour_meant_by(key, _BEHAVIOUR_KEYS)
    )


def behaviour_meant_by(key: Any, known: Collection[str]) -> str | None:
    """Our spelling of the behaviour that an unknown key may be meant for."""
    if not isinstance(key, str) or key in known:
        return None
    typed = folded(key)
    for name in known:
        if typed == folded(name) or (len(name) > 5 and is_slip(typed, folded(name))):
            return f"'{name}'"
    return _SPELLING_OF.get(typed)


def is_given(name: str, data: Mapping[Any, Any]) -> bool:
    names = SERVICE_KEYS if name in SERVICE_KEYS else (name,)
    return any(data.get(key) is not None for key in names)


def is_default(name: str, value: Any) -> bool:
    return name in DEFAULTS and DEFAULTS[name] == (
        value.lower() if isinstance(value, str) else as_float(value)
    )


def aspect_of(name: str) -> str:
    if name in ("probability", "routes", "stops"):
        return "routing"
    return "arrivals" if name in ("arrival_rate", "population") else "service"
