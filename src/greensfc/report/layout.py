"""Where to draw each node: at its coordinates if it has them, otherwise at distances that follow the links."""

from collections import defaultdict
from dataclasses import dataclass
from math import cos, pi, radians, sin
from statistics import median

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from ..model.problem import Problem

Points = NDArray[np.float64]
_MOST_PAIRS = 100_000  # Larger networks measure distances to a sample of nodes only.
_ROUNDS = 80


@dataclass(frozen=True)
class Layout:
    places: dict[str, tuple[float, float]]  # East and north, from 0 to about 1 on the longer side.
    caption: str


def lay_out(problem: Problem) -> Layout:
    total = len(problem.nodes)
    known = _projected(problem)
    if len(set(known.values())) < 2:  # One place gives neither scale nor direction.
        known = {}
    if len(known) == total:
        points, caption = np.array(list(known.values())), "Nodes are at their coordinates"
    else:
        points, caption = _arranged(problem, known), "Positions follow the links, not geography"
        if known:
            caption = f"{len(known):,} of {total:,} nodes are at their coordinates; the others follow the links"
    points = points - points.min(axis=0)
    points = _apart(points / (points.max() or 1))
    return Layout({node.id: (x, y) for node, (x, y) in zip(problem.nodes, points.tolist(), strict=True)}, caption)


def _projected(problem: Problem) -> dict[int, tuple[float, float]]:
    known = {i: (n.lon, n.lat) for i, n in enumerate(problem.nodes) if n.lon is not None and n.lat is not None}
    if not known or any(abs(lon) > 180 or abs(lat) > 90 for lon, lat in known.values()):
        return known
    lons, lats = (sorted(values) for values in zip(*known.values(), strict=True))
    # A network around the Pacific is cut at its widest gap, not at the date line.
    gaps = np.diff([lons[-1] - 360, *lons])
    west = lons[int(gaps.argmax())]
    narrowing = max(0.2, cos(radians((lats[0] + lats[-1]) / 2)))
    return {index: ((lon - west) % 360 * narrowing, lat) for index, (lon, lat) in known.items()}


def _arranged(problem: Problem, known: dict[int, tuple[float, float]]) -> Points:
    """Pivot scaling, then stress majorization. NetworkX's layouts need SciPy for this, or for 500 nodes."""
    total = len(problem.nodes)
    graph = _graph(problem)
    random = np.random.default_rng(0)
    pivots = random.permutation(total)[: max(20, _MOST_PAIRS // total)]
    distances = np.full((total, len(pivots)), np.nan)
    for column, pivot in enumerate(pivots.tolist()):
        reached = nx.single_source_dijkstra_path_length(graph, pivot)
        distances[list(reached), column] = list(reached.values())
    distances[np.isnan(distances)] = np.nanmax(distances) + 1

    centred = distances**2 - (distances**2).mean(axis=0)
    axes, sizes, _ = np.linalg.svd(centred - centred.mean(axis=1, keepdims=True), full_matrices=False)
    plane = axes[:, :2] * np.sqrt(sizes[:2])
    # Complex numbers, so that one factor both turns and scales. The noise parts nodes with equal distances.
    spots = plane[:, 0] + 1j * plane[:, -1]
    spots *= distances.max() / (2 * abs(spots).max() or 1)
    spots += random.normal(0, 0.05, total) + 1j * random.normal(0, 0.05, total)

    pairs = [(a, b, row[b]["weight"]) for a, row in graph.adjacency() for b in row]
    links = np.array(pairs).reshape(-1, 3)
    moved = np.concatenate([np.repeat(np.arange(total), len(pivots)), links[:, 0].astype(int)])
    other = np.concatenate([np.tile(pivots, total), links[:, 1].astype(int)])
    wanted = np.concatenate([distances.ravel(), links[:, 2]])
    weights = np.where(wanted > 0, np.maximum(wanted, 1e-9) ** -2, 1e-9)
    sums = np.bincount(moved, weights)

    pinned = list(known)
    pins = np.array([complex(*place) for place in known.values()])
    if known:
        pins -= pins.mean()
        spots -= spots[pinned].mean()
        spots = max(spots, spots.conj(), key=lambda image: abs(np.vdot(image[pinned], pins)))
        spots *= np.exp(1j * np.angle(np.vdot(spots[pinned], pins)))
        pins *= max(spots[pinned].std(), 0.5) / pins.std()
    for _ in range(_ROUNDS):
        offsets = spots[moved] - spots[other]
        pulls = weights * (spots[other] + wanted * offsets / np.maximum(abs(offsets), 1e-9))
        targets = (np.bincount(moved, pulls.real) + 1j * np.bincount(moved, pulls.imag)) / sums
        spots += 0.8 * (targets - spots)
        spots[pinned] = pins
    if not known:  # Turn it so that it fills a landscape frame.
        turned = (spots * np.exp(1j * radians(angle)) for angle in range(0, 180, 3))
        spots = min(turned, key=lambda image: max(np.ptp(image.real) / 1.4, np.ptp(image.imag)))
    return np.column_stack([spots.real, spots.imag])


def _graph(problem: Problem) -> "nx.Graph[int]":
    index = {node.id: place for place, node in enumerate(problem.nodes)}
    usual = median([link.delay_ms for link in problem.links if link.delay_ms] or [1])
    graph: nx.Graph[int] = nx.empty_graph(len(index))
    # Lengths follow delays only so far: very short and very long links would hide the rest.
    graph.add_weighted_edges_from(
        (index[link.source], index[link.target], min(2, max(0.7, link.delay_ms / usual))) for link in problem.links
    )
    return graph


def _apart(points: Points) -> Points:
    """Set nodes that share a place on a small ring around it."""
    crowds = defaultdict(list)
    for index, place in enumerate(points.round(5).tolist()):
        crowds[tuple(place)].append(index)
    for crowd in crowds.values():
        if len(crowd) > 1:
            for turn, index in enumerate(crowd):
                angle = 2 * pi * turn / len(crowd)
                points[index] += (0.015 * cos(angle), 0.015 * sin(angle))
    return points
