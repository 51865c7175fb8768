"""How a population with classes is spread over its trait."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from cellpop._plots import figure_layout, style
from cellpop._plots.plot_data import Results, evenly_spaced
from cellpop._plots.profiles import draw_curves
from cellpop._plots.symbols import pretty

_TRACE = 1e-3  # of the highest density, below which a mean trait is not drawn


def traits(results: Results) -> Figure | None:
    """Draw the number of cells in each trait class and, in 1D, the mean trait along x.

    Return None if no population has classes.
    """
    groups, in_space = list(results.classes.items())[:3], len(results.axes) == 1
    rows = [(point, *group) for point in evenly_spaced(results.points, 3) for group in groups]
    if not rows:
        return None
    figure, axes = figure_layout.panels("Spread of the trait", len(rows), 1 + in_space)
    colour = style.population_colours([""])[0]
    shown = {point: results.shown_times(point, 4) for point in results.points}
    for row, (point, name, (trait, values)) in zip(axes, rows, strict=True):
        names, trait_label = sorted(values, key=values.__getitem__), style.literal(pretty(trait))
        level = xr.DataArray([values[member] for member in names], {"population": names})
        chosen = {"method": results.compared, "time": shown[point], "population": names}
        cells = results.summary["mean_cells"].isel(point=point).sel(chosen)
        cells = cells.transpose(*chosen).assign_coords(population=level.to_numpy())
        draw_curves(row[0], cells, colour, False, [])
        heading = [pretty(name) if len(groups) > 1 else "", style.point_label(results, point)]
        row[0].set(xlabel=trait_label, ylabel="cells in each class", ylim=(0, None))
        row[0].set_title(style.literal(", ".join(filter(None, heading))))
        if in_space:
            density = results.profile("density", point, **chosen)
            total = density.sum("population")
            total = total.where(total > _TRACE * np.nan_to_num(total).max(initial=0))
            draw_curves(row[1], (density * level).sum("population") / total, colour, False, [])
            row[1].set(xlabel=style.place_label(results, density), ylabel=f"mean {trait_label}")
    times = style.time_keys(results, shown[rows[0][0]], [colour])
    style.legend(figure, style.method_keys(results.compared), times)
    return figure
