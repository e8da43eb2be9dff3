"""A Markov chain as a Graphviz graph."""

from __future__ import annotations

import networkx as nx
import numpy as np
import pydot

from qgraph.drawing import style
from qgraph.drawing.focus import EDGES_PER_NODE, cut_note, neighbourhood
from qgraph.drawing.markup import frame, label, text
from qgraph.markov.chain import Chain
from qgraph.wording import figure, quoted


def chain_picture(chain: Chain, most: int) -> pydot.Dot:
    near = np.argsort(chain._arcs.depths(0, directed=False), kind="stable")[: most + 1]
    near = np.sort(near)
    events = chain._events.tocsr()[near][:, near]
    G = nx.from_scipy_sparse_array(events, create_using=nx.DiGraph)
    shown = neighbourhood(G, [0], most if len(near) == len(chain) else min(most, 12))
    states = chain._labels.pick(near[shown])
    edges = [edge for edge in G.edges(shown, data="weight") if edge[1] in shown]
    notes = [f"Arrows show {'probabilities' if chain._discrete else 'rates'}."]
    notes += cut_note(len(shown), len(chain), "states", f"state {quoted(states[0])}")
    if chain._cut is not None:
        notes.append("The chain goes on without end.")
    dot = frame([], notes)
    if len(edges) > EDGES_PER_NODE * len(shown):
        dot.set("splines", "line")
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
