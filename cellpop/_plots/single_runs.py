"""Draw single realisations in full detail: the sites of a mesh, or the particles."""

import csv
import json
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from cellpop._errors import CellpopError
from cellpop._geometry import voronoi
from cellpop._methods import PARTICLES, has_own_lattice
from cellpop._plots import figure_layout, style
from cellpop._plots.plot_data import Results, evenly_spaced
from cellpop._plots.symbols import pretty
from cellpop._storage.run_files import read_runs
from cellpop._storage.run_folders import RunFolder

_MOST_ROWS, _MOST_DOTS, _MOST_OUTLINES = 3, 60_000, 2500
_ACROSS = 40  # spacings in a close-up
_SIZE = (2.6, 1.5)


def single_runs(results: Results) -> Figure | None:
    """Draw the first realisation of each run on a mesh or of saved particles; None without any.

    Each row has the whole domain at the last time shown, and a close-up of the front.
    """
    if not (runs := _detailed_runs(results)):
        return None
    figure, axes = figure_layout.panels("The first realisation, cell by cell", len(runs), 2, _SIZE)
    colours = style.population_colours(results.kinds)
    for row, (title, run) in zip(axes, runs, strict=True):
        domain = json.loads(run.attrs["model"])["domain"]
        low = np.array(domain["origin"]) - domain["spacing"] / 2
        whole = np.array([low, low + domain["spacing"] * np.array(domain["shape"])]).T
        empty = not run["density"].any()
        near = _close_up(results, run, whole, _ACROSS * domain["spacing"])
        draw = _dots if "particle" in run.dims else _tiles if len(whole) > 1 else _bars
        for ax, limits in zip(row, (whole, near), strict=True):
            ax.set_xlabel(style.axis_label("x", results.profiles["x"]))
            ax.set_xlim(limits[0])
            if len(limits) > 1:
                ax.set(ylim=limits[1], ylabel=style.axis_label("y", results.profiles["y"]))
                ax.set_aspect("equal" if 0.25 < np.divide(*np.ptp(limits[:2], 1)) < 4 else "auto")
                ax.spines[:].set_visible(True)
            draw(ax, results, run, colours, limits)
        row[0].set_title(style.literal(title))
        row[1].set_title("no cells are left" if empty else "close-up")
    style.legend(
        figure, dict(zip(map(pretty, results.kinds), map(style.swatch, colours), strict=True))
    )
    return figure


def _detailed_runs(results: Results) -> list[tuple[str, xr.Dataset]]:
    """Return (title, dataset) for up to six runs that are on a mesh or saved their particles.

    Each dataset is the first realisation at the last time shown. Failed runs are left out.
    """
    wanted = []
    for first in evenly_spaced(results.siblings, _MOST_ROWS):
        for point, method, title in results.side_by_side(first):
            meshed = has_own_lattice(method) and "lattice" in results.model(point)["domain"]
            if results.spec.particles.positions if method == PARTICLES.name else meshed:
                wanted.append((point, method, title))
    if not wanted:
        return []
    with (results.folder / "runs.csv").open(encoding="utf-8", newline="") as file:
        folders = {(int(r["point"]), r["method"]): r["run_folder"] for r in csv.DictReader(file)}
    found = []
    for point, method, title in wanted[: 2 * _MOST_ROWS]:
        try:
            (run,) = read_runs(RunFolder(results.folder / folders[point, method]), (0, 1))
        except CellpopError:  # a run that failed, which the report speaks of
            continue
        time = results.shown_times(point, 1)[-1]
        at = [style.point_label(results, point, results.lattice), style.time_label(results, time)]
        found.append(
            (", ".join(filter(None, [title, *at])), run.isel(realisation=0).sel(time=time))
        )
    return found


def _close_up(results: Results, run: xr.Dataset, whole: np.ndarray, width: float) -> np.ndarray:
    """Return the (axis, 2) limits of a close-up, at most `width` long, inside the `whole` domain.

    It lies about the foremost site at which the leading cells have half their peak density.

    That is the last such site along the first axis, or the first if they reach the far wall.
    """
    names = results.growing or results.populations
    density = run["density"].sel(population=names).sum("population")
    dense = np.argwhere((density >= density.max() / 2).to_numpy())
    index = dense[0 if dense[-1, 0] == len(density) - 1 else -1]
    centre = [density[axis].to_numpy()[i] for axis, i in zip(density.dims, index, strict=True)]
    sizes = np.minimum(np.ptp(whole, 1) / 2, width * np.array([1, 0.6, 0.05])[: len(whole)])
    first = np.clip(centre - sizes / 2, whole[:, 0], whole[:, 1] - sizes)
    return np.array([first, first + sizes]).T


def _by_kind(results: Results, run: xr.Dataset) -> np.ndarray:
    """Return the densities on the mesh's own sites, as (population, site) with classes summed."""
    return np.array([results.of_kind(run["cell_density"], kind) for kind in results.kinds])


def _geometry(run: xr.Dataset) -> tuple[np.ndarray, voronoi.Faces, np.ndarray, float]:
    """Return a mesh's points and Voronoi faces in spacings, and the domain's corner and spacing."""
    domain = json.loads(run.attrs["model"])["domain"]
    spacing, box = domain["spacing"], tuple(domain["shape"])
    corner = np.array(domain["origin"]) - spacing / 2
    points = (np.transpose([run[f"cell_{axis}"] for axis in "xy"[: len(box)]]) - corner) / spacing
    return points, voronoi.faces_of(points, box, tuple(domain["periodic"])), corner, spacing


def _tiles(ax: Any, results: Results, run: xr.Dataset, colours: list[Any], limits: Any) -> None:
    """Draw a 2D mesh as polygons that mix their populations' colours, paler where emptier."""
    points, faces, corner, spacing = _geometry(run)
    shares = _by_kind(results, run)
    shares /= shares.sum(axis=0).max() or 1
    tints = (1 - shares.T @ (1 - np.array([*map(to_rgb, colours)]))).clip(0, 1)
    outlines, domain = voronoi.polygons_of(points, faces), json.loads(run.attrs["model"])["domain"]
    # On a periodic axis, the polygons at one end reach in at the other.
    turns = [
        [-n, 0, n] if wraps else [0]
        for n, wraps in zip(domain["shape"], domain["periodic"], strict=True)
    ]
    middle, reach = (limits.mean(1) - corner) / spacing, np.ptp(limits, 1) / (2 * spacing) + 1
    shown = [
        (site, shift)
        for shift in product(*turns)
        for site in np.flatnonzero((np.abs(points + shift - middle) < reach).all(axis=1))
    ]
    few = len(shown) < _MOST_OUTLINES
    tiles = PolyCollection(
        [corner + spacing * (outlines[site] + shift) for site, shift in shown],
        facecolors=tints[[site for site, _ in shown]],
        edgecolors="0.3" if few else "face",
        linewidths=0.15,
        rasterized=not few,
    )
    ax.add_collection(tiles, autolim=False)


def _bars(ax: Any, results: Results, run: xr.Dataset, colours: list[Any], limits: Any) -> None:
    """Draw a 1D mesh as stacked bars of density, one for each site."""
    _, faces, corner, spacing = _geometry(run)
    ends = corner + spacing * faces.ends[0, :, 0]
    lefts = np.full(run.sizes["cell"], np.inf)
    np.minimum.at(lefts, faces.cell, ends)
    order = np.argsort(lefts)
    edges, below = np.append(lefts[order], ends.max()), np.zeros(len(order))
    for density, colour in zip(_by_kind(results, run)[:, order], colours, strict=True):
        ax.stairs(below + density, edges, baseline=below, fill=True, color=colour)
        below = below + density
    if (near := (edges[:-1] >= limits[0, 0]) & (edges[:-1] <= limits[0, 1])).sum() < 100:
        ax.vlines(edges[:-1][near], 0, below[near], color="white", linewidth=0.4)
    ax.set(ylim=(0, None), ylabel=style.axis_label("density", results.profiles["density"]))


def _dots(ax: Any, results: Results, run: xr.Dataset, colours: list[Any], limits: Any) -> None:
    """Draw the particles as dots: spread upwards at random in 1D, and seen along z in 3D."""
    rng, places, tints = np.random.default_rng(0), [], []
    for kind, colour in zip(results.kinds, colours, strict=True):
        positions = run["particle_position"].sel(population=results.members(kind)).to_numpy()
        positions = positions.reshape(-1, len(limits))
        places.append(
            positions[((positions >= limits[:, 0]) & (positions <= limits[:, 1])).all(axis=1)]
        )
        tints.append(np.tile(to_rgb(colour), (len(places[-1]), 1)))
    order = rng.permutation(sum(map(len, places)))[:_MOST_DOTS]
    x, *others = np.concatenate(places)[order].T
    y, size = others[0] if others else rng.random(len(x)), np.clip(8000 / max(1, len(x)), 0.2, 6)
    ax.scatter(x, y, size, np.concatenate(tints)[order], linewidths=0, rasterized=True)
    if not others:
        ax.set(yticks=[], ylim=(0, 1))
