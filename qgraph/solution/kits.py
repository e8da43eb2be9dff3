"""Which class a kit's figures belong to.

The part that completes a kit is served as the whole, so a run counts the whole in that part's slot.
For the figures by class, each such slot is split in two: the part's, up to the moment at which the
kit is complete, and from then on the whole's.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qgraph.base.values import Array
from qgraph.model.workload import Workload
from qgraph.simulation.accounts import BY_SLOT, BY_SLOT_WITH_PARTS
from qgraph.solvers.equilibrium import Extras, Means


def as_class_sees(work: Workload, means: Means, customer_class: int) -> tuple[Workload, Means]:
    """The slots of kits in which this class has a share become its own, with that share alone."""
    extras = means.extras
    assert extras is not None
    seen, owners = extras.more, work.customer_class.copy()
    for slot, kit in work.behaviours.kits.items():
        owners[slot] = kit.into
    is_part = (work.customer_class == customer_class) & (owners != customer_class)
    is_whole = (owners == customer_class) & (work.customer_class != customer_class)
    # A part's visit ends when its kit is complete, and so does its time in its class.
    used_up = seen["merged"] + seen["completing"]
    of_parts = {name: seen[name] for name in ("turned_away", "lost", "outside", "gave_up", "quit")}
    of_parts |= {"queue": seen["shelved"], "dropped": seen["merged"]}

    def share(name: str) -> Array:
        part = of_parts.get(name, 0.0)
        return np.select([is_part, is_whole], [part, np.maximum(seen[name] - part, 0)], seen[name])

    own = dict(seen) | {name: share(name) for name in (*BY_SLOT, *BY_SLOT_WITH_PARTS)}
    own["duty"] = seen["duty"]  # All classes share the servers.
    own["dropped"] = np.where(is_part, used_up, own["dropped"])
    own["left"] = np.where(is_part, used_up, own["left"])
    owners[is_part] = customer_class
    extras = Extras(
        left=own["left"],
        turned_away=own["turned_away"],
        gave_up=own["gave_up"],
        quit=own["quit"],
        held=own["held"],
        parked=own["outside"],
        pools=extras.pools,
        away=own["away"],
        more=own,
    )
    means = Means(own["served"], own["busy"], own["queue"], own["lost"], extras)
    return replace(work, customer_class=owners), means
