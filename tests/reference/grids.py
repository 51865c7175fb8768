"""The reference's sites: square ones, shells, and the cells of a mesh."""

from itertools import product

import numpy as np
from scipy.spatial import Voronoi


class Grid:
    """Axes are counted from the end, as -1 for the last. A direction is an axis and -1 or 1."""

    def __init__(self, domain):
        names = [name for name in "xyz" if name in domain]
        self.spacing = domain["spacing"]
        self.volume = self.spacing ** len(names) * domain.get("cross_section", 1)
        self.axes = dict(zip(names, range(-len(names), 0), strict=True))
        self.directions = list(product(self.axes.values(), (-1, 1)))
        ends = [domain[name] for name in names]
        self.shape = tuple(round((last - first) / self.spacing) + 1 for first, last in ends)
        self.zeros = np.zeros(self.shape)
        sites = dict(zip(names, np.indices(self.shape), strict=True))
        self.coordinates = {a: domain[a][0] + self.spacing * sites[a] for a in names}
        self.inside = eval(domain.get("inside", "True"), dict(self.coordinates)) | (self.zeros > 0)
        self.cross_section, self.periodic = (
            domain.get("cross_section", 1),
            domain.get("periodic", []),
        )
        self.wall, self._neighbour = {}, {}
        for (name, axis), side in product(self.axes.items(), (-1, 1)):
            n, wraps = self.shape[axis], name in domain.get("periodic", [])
            there = np.arange(n) + side
            self._neighbour[axis, side] = there % n if wraps else there.clip(0, n - 1)
            self.wall[axis, side] = ~np.isin(sites[name] + side, range(n)) & (not wraps)

    def beside(self, values, axis, side):
        """Each site's neighbour's value; at a wall, its own."""
        return values.take(self._neighbour[axis, side], axis)

    def moved(self, leaving, axis, side):
        """The change on each site when `leaving` goes one way. Nothing crosses a wall."""
        leaving = np.where(self.wall[axis, side], 0, leaving)
        return np.where(self.wall[axis, -side], 0, self.beside(leaving, axis, -side)) - leaving

    def coupling(self, axis, side):
        """T / V, for each site's face in that direction."""
        return self.inside * self.beside(self.inside, axis, side) / self.spacing**2

    def wall_coupling(self, axis, side):
        """A fixed value sits χ/2 beyond the end site."""
        return 2 * self.coupling(axis, side) * self.wall[axis, side]

    def edge_coupling(self):
        faces = sum(self.inside & ~self.beside(self.inside, *way) for way in self.directions)
        return 2 * faces / self.spacing**2

    def convolution(self, kernel):
        """The matrix of ∫ W(|x − y|) dy over each site, by Gauss's rule on each half of a side."""
        nodes, weights = np.polynomial.legendre.leggauss(3)
        nodes, weights = np.append(nodes - 1, nodes + 1) / 4, np.tile(weights, 2) / 4
        sites, matrix = np.indices(self.shape).reshape(len(self.shape), -1), 0
        for chosen in product(range(6), repeat=len(self.shape)):
            squares = 0
            for name, along, n, node in zip(self.axes, sites, self.shape, chosen, strict=True):
                apart = np.abs(along[:, None] - along + nodes[node])
                squares += (np.minimum(apart, n - apart) if name in self.periodic else apart) ** 2
            matrix += np.prod(weights[list(chosen)]) * kernel(self.spacing * np.sqrt(squares))
        return matrix * self.spacing ** len(self.shape)


class Shells(Grid):
    def __init__(self, domain):
        spacing, d = domain["spacing"], domain["dimensions"]
        super().__init__({"x": [spacing / 2, domain["radius"] - spacing / 2], "spacing": spacing})
        radius = self.coordinates["x"]
        self.axes, self.coordinates = {"radius": -1}, {"radius": radius}
        ends = {side: radius + side * spacing / 2 for side in (-1, 1)}
        sphere = 2 * (d - 1) * np.pi
        volume = sphere / d * (ends[1] ** d - ends[-1] ** d)
        self.volume = volume * domain.get("cross_section", 1)
        self._couplings = {k: sphere * r ** (d - 1) / spacing / volume for k, r in ends.items()}

    def coupling(self, axis, side):
        return self._couplings[side]


class Mesh(Grid):
    """The Voronoi cells of `centres`, which is (cell, axis). A direction is a cell's k-th face."""

    def __init__(self, domain, centres):
        super().__init__(domain)
        count, names = len(centres), list(self.axes)
        sites = [domain[name] for name in names]
        self.coordinates = dict(zip(names, centres.T, strict=True))
        self.shape, self.zeros, self.inside = (count,), np.zeros(count), np.ones(count, bool)
        points, owner, behind = centres, np.arange(count), np.full(count, -1)
        for i, (first, last) in enumerate(sites):
            low, high, along = first - self.spacing / 2, last + self.spacing / 2, points[:, i]
            wraps = names[i] in domain.get("periodic", [])
            images = [along + n * (high - low) for n in (-2, -1, 1, 2)]
            images = images if wraps else [2 * low - along, 2 * high - along]
            walls = [behind if wraps else 0 * behind + 2 * i + k for k in range(len(images))]
            copies = [np.where(np.arange(len(names)) == i, x[:, None], points) for x in images]
            points, behind = np.vstack([points, *copies]), np.hstack([behind, *walls])
            owner = np.tile(owner, 1 + len(images))
        volume, faces = np.zeros(count), [[] for _ in range(count)]
        self._walls = np.zeros((2 * len(names), count))
        for cell, other, area in _faces(points, count):
            distance = np.linalg.norm(points[cell] - points[other])
            volume[cell] += area * distance / (2 * len(names))
            if behind[other] >= 0:
                self._walls[behind[other], cell] += area / (distance / 2)
            elif owner[other] != cell:
                faces[cell].append((owner[other], area / distance))
        most = max(map(len, faces))
        table = np.array([own + [(i, 0)] * (most - len(own)) for i, own in enumerate(faces)]).T
        self._others, self._couplings = table[0].astype(int), table[1] / volume
        self._walls /= volume
        self.directions = [(k, 1) for k in range(most)]
        self.volume = volume * domain.get("cross_section", 1)

    def beside(self, values, face, side):
        return values[..., self._others[face]]

    def moved(self, leaving, face, side):
        return leaving @ np.eye(len(self.zeros))[self._others[face]] - leaving

    def coupling(self, face, side):
        return self._couplings[face]

    def wall_coupling(self, axis, side):
        return self._walls[2 * (axis + len(self.axes)) + (side > 0)]


def _faces(points, count):
    """Of the first `count` points: each with a neighbour, and the area between them."""
    if points.shape[1] == 1:
        order = np.argsort(points[:, 0])
        pairs, areas = np.transpose([order[:-1], order[1:]]), np.ones(len(order) - 1)
    else:
        diagram = Voronoi(points)
        ends = diagram.vertices[diagram.ridge_vertices]
        pairs, areas = diagram.ridge_points, np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)
    for (one, other), area in zip(pairs, areas, strict=True):
        yield from ((a, b, area) for a, b in ((one, other), (other, one)) if a < count)
