"""A Markov chain as a Graphviz graph."""

from __future__ import annotations

import networkx as nx
import numpy as np
import pydot

from qgraph.base.wording import figure, quoted
from qgraph.drawing import style
from qgraph.drawing.focus import cut_note, neighbourhood
from qgraph.drawing.markup import add_legend, frame, label, text
from qgraph.markov.birth_death import BirthDeath
from qgraph.markov.chain import Chain

_ROW = 12  # States shown of a large chain, which is often one long row.


def chain_picture(chain: Chain, most: int) -> pydot.Dot:
    if isinstance(chain, BirthDeath) and not chain.is_stable:
        chain = chain._up_to(min(most, _ROW) - 1, cut=True)
    near = np.argsort(chain._arcs.depths(0, directed=False), kind="stable")[: most + 1]
    near = np.sort(near)
    events = chain._events.tocsr()[near][:, near]
    G = nx.from_scipy_sparse_array(events, create_using=nx.DiGraph)
    shown = neighbourhood(G, [0], most if len(near) == len(chain) else min(most, _ROW))
    states = chain._labels.pick(near[shown])
    edges = [edge for edge in G.edges(shown, data="weight") if edge[1] in shown]
    notes = [f"Arrows show {'probabilities' if chain._discrete else 'rates'}."]
    notes += cut_note(len(shown), len(chain), "states", f"state {quoted(states[0])}")
    if chain._cut is not None:
        notes.append("The chain goes on without end.")
    add_legend(dot := frame(), [], notes)
    for k, name in zip(shown, style.shown_names(states), strict=True):
        dot.add_node(
            pydot.Node(
                f"s{k}",
                label=label(text(name, 11)),
                shape="circle" if len(name) < 5 else "ellipse",
                peripheries=1 if chain._outflow[near[k]] else 2,
                style="filled",
                fillcolor="#e3f1fa",
                color=style.BLUE,
            )
        )
    for tail, head, weight in edges:
        dot.add_edge(pydot.Edge(f"s{tail}", f"s{head}", label=label(text(figure(weight, 3)))))
    return dot
