"""Expected values that owe nothing to qgraph: mpmath, and chains that list every queue's order."""

import math
from collections import defaultdict

import mpmath as mp
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply, spsolve

mp.mp.dps = 60


def station_weights(demand, servers, population, speed=(1,)):
    weights = [mp.mpf(1)]
    for n in range(1, population + 1):
        weights.append(weights[-1] * demand / (min(n, servers) * speed[min(n, len(speed)) - 1]))
    return weights


def closed_ring(times, servers, population):
    """Throughput and mean numbers by 60-digit convolution, in time linear in the population."""

    def add(table, time, count):
        time = mp.mpf(time)
        head = min(count, population)
        weights = station_weights(time, count, head)
        tail, result = mp.mpf(0), []
        for n in range(population + 1):
            if n >= head:
                tail = tail * time / count + weights[head] * table[n - head]
            result.append(
                tail
                + mp.fdot(weights[: min(head, n + 1)], table[max(n - head + 1, 0) : n + 1][::-1])
            )
        return result

    def constants(skip):
        others = [pair for k, pair in enumerate(zip(times, servers, strict=True)) if k != skip]
        delay = sum(mp.mpf(time) for time, count in others if count == math.inf)
        table = station_weights(delay, math.inf, population)
        for time, count in others:
            table = table if count == math.inf else add(table, time, count)
        return table

    G = constants(None)
    means = []
    for k, (time, count) in enumerate(zip(times, servers, strict=True)):
        own, rest = station_weights(mp.mpf(time), count, population), constants(k)
        means.append(float(mp.fsum(n * w * rest[-1 - n] for n, w in enumerate(own)) / G[-1]))
    return float(G[-2] / G[-1]), means


def hypoexponential_sf(rates, t):
    """By partial fractions in 400 digits, with equal rates nudged apart."""
    with mp.workdps(400):
        rates = [mp.mpf(rate) * (1 + k * mp.mpf(10) ** -25) for k, rate in enumerate(rates)]
        terms = (
            mp.exp(-a * mp.mpf(t)) * mp.fprod(b / (b - a) for b in rates if b is not a)
            for a in rates
        )
        return float(mp.fsum(terms))


def _for(value, name, default=0):
    return value.get(name, default) if isinstance(value, dict) else value


class BruteForce:
    """A network's chain in which a state lists each station's customers in order.

    A customer is (class, mark); the mark is a tagged customer's place on its route, or -1.
    `most` cuts an open network off at that many open customers.
    """

    def __init__(self, G, most=None):
        self.G, self.nodes = G, list(G)
        population = G.graph.get("population", {})
        self.population = population if isinstance(population, dict) else {"default": population}
        self.most = G.graph.get("capacity", most)
        self.arrivals = [
            (node, name, rate)
            for node, given in G.nodes(data="arrival_rate", default={})
            for name, rate in (given if isinstance(given, dict) else {"default": given}).items()
        ]
        first = tuple((name, -1) for name, n in self.population.items() for _ in range(n))
        start = (self._tidy(self.nodes[0], first), *[()] * (len(G) - 1))
        self.states, Q = self._explore([start], lambda s: [(t, r) for t, r, *_ in self.events(s)])
        system = sparse.vstack([Q.T[1:], np.ones((1, len(self.states)))]).tocsc()
        self.law = np.atleast_1d(
            spsolve(system, np.eye(1, len(self.states), len(self.states) - 1)[0])
        )

    @staticmethod
    def _explore(starts, moves):
        index, entries = {state: k for k, state in enumerate(starts)}, defaultdict(float)
        states = list(index)
        for k, state in enumerate(states):
            for target, rate in moves(state):
                entries[k, k] -= rate
                if target is not None:
                    if target not in index:
                        index[target] = len(states)
                        states.append(target)
                    entries[k, index[target]] += rate
        cells = tuple(zip(*entries, strict=True))
        return states, sparse.csr_array((list(entries.values()), cells), (len(states),) * 2)

    def _tidy(self, node, line):
        data = self.G.nodes[node]
        servers = min(data.get("servers", 1), len(line))
        if data.get("discipline") == "lcfs-pr" and data.get("servers", 1) < math.inf:
            return line
        served = len(line) if data.get("discipline") == "ps" else servers
        return (*sorted(line[:served]), *line[served:])

    def _joins(self, state, node, customer):
        k, data = self.nodes.index(node), self.G.nodes[node]
        line = state[k]
        if len(line) >= data.get("capacity", math.inf):
            return [(state, 1, False)]
        places = [len(line)]
        if data.get("discipline") == "lcfs-pr":
            places = range(min(data.get("servers", 1), len(line) + 1))
        lines = [self._tidy(node, (*line[:p], customer, *line[p:])) for p in places]
        return [((*state[:k], new, *state[k + 1 :]), 1 / len(lines), True) for new in lines]

    def _onward(self, node, name):
        moves = []
        for head, data in self.G[node].items():
            given = data.get("probability", 1)
            for key, chance in (given if isinstance(given, dict) else {name: given}).items():
                before, after = key if isinstance(key, tuple) else (key, key)
                moves += [(head, after, chance)] if before == name else []
        rest = 1 - sum(chance for *_, chance in moves)
        return moves + ([(None, name, rest)] if rest > 1e-12 else [])

    def completions(self, state):
        for k, (node, line) in enumerate(zip(self.nodes, state, strict=True)):
            data = self.G.nodes[node]
            busy, speed = min(data.get("servers", 1), len(line)), data.get("speed", [1])
            served = len(line) if data.get("discipline") == "ps" else busy
            for p, customer in enumerate(line[:served]):
                rate = _for(data.get("service_rate"), customer[0]) or 1 / _for(
                    data["service_time"], customer[0]
                )
                rest = self._tidy(node, line[:p] + line[p + 1 :])
                rate *= busy / served * speed[min(len(line), len(speed)) - 1]
                yield node, customer, (*state[:k], rest, *state[k + 1 :]), rate

    def events(self, state):
        """(next state, rate, state without the mover, its station, its class), for the unmarked."""
        inside = sum(map(len, state)) - sum(self.population.values())
        for node, name, rate in (
            self.arrivals if self.most is not None and inside < self.most else []
        ):
            for target, share, _ in self._joins(state, node, (name, -1)):
                yield target, rate * share, state, node, name
        for node, (name, mark), rest, rate in self.completions(state):
            for head, after, chance in self._onward(node, name) if mark < 0 else []:
                joins = [(rest, 1, True)] if head is None else self._joins(rest, head, (after, -1))
                for target, share, _ in joins:
                    yield target, rate * chance * share, rest, head, after

    def mean(self, function):
        return float(self.law @ [function(state) for state in self.states])

    def number(self, node, name=None):
        k = self.nodes.index(node)
        return self.mean(lambda state: sum(name in (None, c) for c, _ in state[k]))

    def throughput(self, node):
        return self.mean(
            lambda state: sum(r for at, _, _, r in self.completions(state) if at == node)
        )

    def travel_sf(self, route, times, name="default"):
        """P(T > t) for those of a class who follow the whole route. Classes must not switch."""
        weights = defaultdict(float)
        for state, chance in zip(self.states, self.law, strict=True):
            for _, rate, rest, head, after in self.events(state):
                if head == route[0] and after == name:
                    for target, share, gets_in in self._joins(rest, head, (name, 0)):
                        weights[target] += chance * rate * share * gets_in
        starts = [state for state, weight in weights.items() if weight > 0]

        def moves(state):
            if state == "done":
                return []
            result = [(target, rate) for target, rate, *_ in self.events(state)]
            for _, (_, mark), rest, rate in self.completions(state):
                if mark == len(route) - 1:
                    result.append(("done", rate))
                elif mark >= 0:
                    joins = self._joins(rest, route[mark + 1], (name, mark + 1))
                    result += [
                        (t if gets_in else None, rate * share) for t, share, gets_in in joins
                    ]
            return result

        states, Q = self._explore(["done", *starts], moves)
        start = np.array([weights.get(state, 0) for state in states])
        arrives = np.atleast_1d(spsolve(-Q[1:, 1:].tocsc(), Q[1:, [0]].toarray()[:, 0]))
        return [expm_multiply(Q.T * t, start)[1:] @ arrives / (start[1:] @ arrives) for t in times]
