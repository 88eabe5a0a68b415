"""Small networks with uneven and one-way links: random places, some receivers hard of hearing."""

import math
from itertools import count, islice, permutations
from random import Random

import networkx as nx

from benchmarks.common import REFERENCE, Network
from controller import planning

_Links = dict[tuple[int, int], float]


def cases() -> list[Network]:
    paths = sorted((REFERENCE.parent / "cases" / "links").glob("*.toml"))
    return [_judged_by_running_plan(Network(path.stem, 0.0, path)) for path in paths]


def drawn(number: int, first_seed: int = 0) -> list[Network]:
    """Only those in which two-way links alone do not lead to every sink."""
    draws = (_draw(Random(seed)) for seed in count(first_seed))
    texts = (_text(*draw) for draw in draws if _needs_one_way_link(*draw))
    return [_judged_by_running_plan(Network("uneven", 0.0, text=t)) for t in islice(texts, number)]


def _judged_by_running_plan(network: Network) -> Network:
    rate = planning.plan_for_running(planning.Problem.of(network.scenario())).rate
    return Network(network.name, rate, network.path, network.text)


def _draw(random: Random) -> tuple[int, _Links]:
    """Every node can reach every other."""
    while True:
        nodes, width = random.randint(5, 10), random.uniform(1.3, 2.6)
        places = sorted((random.uniform(0, width), random.uniform(0, 1)) for _ in range(nodes))
        hearing = [random.choice([1, 1, random.uniform(0.5, 0.9)]) for _ in range(nodes)]
        links = {}
        for i, j in permutations(range(nodes), 2):
            span = math.dist(places[i], places[j]) / hearing[j] * math.exp(random.gauss(0, 0.15))
            if (delivery := min(1, round(1.9 - 1.8 * span, 2))) >= 0.1:
                links[i, j] = delivery
        graph = nx.DiGraph(list(links))
        if len(graph) == nodes and nx.is_strongly_connected(graph):
            return nodes, links


def _needs_one_way_link(nodes: int, links: _Links) -> bool:
    two_way = nx.Graph([(i, j) for i, j in links if (j, i) in links])
    two_way.add_nodes_from(range(nodes))
    return not all(nx.has_path(two_way, 0, sink) for sink in (nodes - 2, nodes - 1))


def _text(nodes: int, links: _Links) -> str:
    rows = [
        f'{{ from = "n{i}", to = "n{j}", delivery = {delivery}, back = {links.get((j, i), 0)} }}'
        for (i, j), delivery in links.items()
        if i < j or (j, i) not in links
    ]
    ends = f'[multicast]\nsource = "n0"\nsinks = ["n{nodes - 2}", "n{nodes - 1}"]\n'
    return f"{ends}[network]\nlinks = [{', '.join(rows)}]\n"
