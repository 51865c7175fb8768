"""A study's stored results, as the plots and the report read them."""

import json
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cellpop._columns import FRONT_STATUS, VARIABLES, column_name
from cellpop._config.schema import CONDITION, LATTICES
from cellpop._data.netcdf import open_netcdf
from cellpop._expressions.formula import restore
from cellpop._formatting import format_number
from cellpop._methods import MEAN_FIELD, METHODS, USUAL, has_own_lattice
from cellpop._model.terms import changing, terms_of
from cellpop._study.study import Study
from cellpop._text import plain_name

_MOST_SEED_POINTS = 8


def evenly_spaced(items: Any, most: int) -> list[Any]:
    """Return at most `most` of the items, evenly spaced from the first to the last."""
    items = list(items)
    return (
        [items[i] for i in np.unique(np.linspace(0, len(items) - 1, most).round().astype(int))]
        if items
        else []
    )


class Results:
    """A study's summary.nc and profiles.nc, with the selections that figures and the report share.

    `points` has the point numbers in the order of their swept values. `methods` and `populations`
    leave out "theory" and "total". `kinds` are the populations with each one's classes as one.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        with open_netcdf(folder / "summary.nc") as summary:
            large = [name for name, array in summary.items() if "realisation" in array.dims]
            self.summary: xr.Dataset = summary.drop_vars([*large, "model"]).load()
            # A few points' outputs in every realisation, by (point, method, realisation, output).
            self.seed_points = evenly_spaced(range(summary.sizes["point"]), _MOST_SEED_POINTS)
            singles = summary.variables.get(
                column_name("single_result", json.loads(summary.attrs["swept"]))
            )
            self.singles = None if singles is None else singles[self.seed_points].to_numpy()
        attributes = self.summary.attrs
        self.title: str = attributes["title"]
        self.swept: list[str] = json.loads(attributes["swept"])
        # Plots know each variable by its usual name, even if a swept parameter has taken that.
        self._parameters = {name: self.summary[name].to_numpy() for name in self.swept}
        usual = {*VARIABLES, "output", "measure"}
        taken = {column_name(name, self.swept): name for name in usual.intersection(self.swept)}
        taken = {stored: name for stored, name in taken.items() if stored in self.summary}
        self.summary = self.summary.drop_vars(self.swept).rename(taken)
        study = Study(folder, attributes["study"])
        self.spec, self.classes = study.spec, study.classes
        # The swept parameter that names a lattice, if any. `words` has the names that it and
        # `condition` can take, and their `values` are indices into those.
        self.lattice = (
            self.spec.lattice_parameter if self.spec.lattice_parameter in self.swept else ""
        )
        words = {self.lattice: LATTICES, CONDITION: tuple(self.spec.conditions)}
        self.words = {name: names for name, names in words.items() if name and names}
        for name, choices in self.words.items():
            self._parameters[name] = np.array(
                [choices.index(text) for text in self._parameters[name]]
            )
        self.methods: list[str] = self.summary["method"].to_numpy().tolist()[:-1]
        self.populations: list[str] = self.summary["population"].to_numpy().tolist()[:-1]
        self.growing = changing(self.spec.populations)
        # What a density is drawn for: a population, or the total of one's classes.
        whole = {member: name for name, group in self.classes.items() for member in group.values}
        self.kinds = list(dict.fromkeys(whole.get(name, name) for name in self.populations))
        self.points = list(range(self.summary.sizes["point"]))
        if self.swept:
            self.points = np.lexsort([self.values(name) for name in reversed(self.swept)]).tolist()
        # The axes that `profile` leaves. With none, there are time courses in place of profiles.
        self.axes = [axis for axis in self.spec.axes if axis not in self.spec.compare.average]
        self._models: dict[int, dict[str, Any]] = {}
        self.fields = [plain_name(name) for name in self.spec.fields]

    @cached_property
    def profiles(self) -> xr.Dataset:
        """The dataset of profiles.nc, which is read as it is used."""
        return open_netcdf(self.folder / "profiles.nc")

    @cached_property
    def fits(self) -> list[list[dict[str, Any]]]:
        """Each point's rows of fit.csv with their profile likelihoods; empty without a fit."""
        return list(json.loads(self.summary.attrs.get("fits", "[]")))

    def tidy(self, name: str) -> pd.DataFrame:
        """Return the rows of `outputs`, `sensitivity` or `thresholds`, without the swept values.

        Only the methods to draw are kept, and the rows are in the order of their outputs. The
        table is empty if the study has none.
        """
        if name == "outputs" and "result" in self.summary:
            table = self.summary["result"].to_dataframe().reset_index().dropna()
        else:
            table = pd.DataFrame(json.loads(self.summary.attrs.get(name, "[]")))
        if "output" in table:
            order = self.summary["output"].to_numpy().tolist()
            table = table.sort_values("output", key=lambda own: own.map(order.index), kind="stable")
        return table if table.empty else table[table["method"].isin(self.compared)]

    @property
    def shown_parameters(self) -> list[str]:
        """The swept parameters to draw against: `plots.parameters`, or the first four that vary."""
        varied = [name for name in self.swept if np.ptp(self.values(name))]
        return list(map(plain_name, self.spec.plots.parameters or ())) or varied[:4]

    def is_logarithmic(self, parameter: str) -> bool:
        """Return whether a swept parameter's values are best drawn on a logarithmic axis."""
        spec, levels = self.spec, np.unique(self.values(parameter))
        stated: dict[str, Any] = spec.sweep | (spec.sample.ranges if spec.sample else {})
        stated |= {spec.threshold.parameter: spec.threshold} if spec.threshold else {}
        scales = {plain_name(name): getattr(own, "scale", "") for name, own in stated.items()}
        if levels[0] <= 0 or spec.convergence:
            return bool(levels[0] > 0)
        if scale := scales.get(parameter):
            return bool(scale == "log")
        return bool(levels[-1] > 8 * levels[0] and np.median(levels) < 0.4 * levels[-1])

    @cached_property
    def final(self) -> xr.Dataset:
        """The summary at each point's last time."""
        return self.at_end(self.summary)

    @cached_property
    def numbers(self) -> xr.Dataset:
        """The summary, with `mean_cells` and `extinct_share` even if it predates them."""
        if "mean_cells" in self.summary:
            return self.summary
        points = []
        with open_netcdf(self.folder / "summary.nc") as stored:
            for point in range(stored.sizes["point"]):
                cells, status = (stored.variables[k][point] for k in ("cells", "front_status"))
                extinct = (status == FRONT_STATUS.index("extinct")).where(cells.notnull())
                both = xr.Dataset({"mean_cells": cells, "extinct_share": extinct})
                points.append(both.mean("realisation"))
        return self.summary.assign(xr.concat(points, "point").data_vars)

    @cached_property
    def follows_total(self) -> bool:
        """Whether the total density has a front of its own, as where cells switch."""
        return bool(self.summary["mean_position"].sel(population="total").notnull().any())

    @property
    def leader(self) -> str:
        """The name of the population whose speed is reported as the front's.

        It is "total" if that has a front, or else the first that is not resting, or else the first.
        """
        return "total" if self.follows_total else (self.growing or self.populations)[0]

    def shown_populations(self, most: int) -> list[str]:
        """Return at most `most` populations to draw, with "total" first if it has a front.

        Of the classes of one population, the first and the last stand for the rest.
        """
        ends = [list(group.values) for group in self.classes.values()]
        hidden = {name for names in ends for name in names[1:-1]}
        names = [name for name in self.populations if name not in hidden]
        return ((["total"] if self.follows_total else []) + names)[:most]

    @property
    def compared(self) -> list[str]:
        """The methods to draw, without the mean field if the IBM and the PDE both ran."""
        whole = set(USUAL) <= set(self.methods)
        return [name for name in self.methods if not (whole and name == MEAN_FIELD.name)]

    @cached_property
    def siblings(self) -> dict[int, list[int]]:
        """The groups of points that differ only in their lattice, keyed by the first of each."""
        groups: dict[tuple[float, ...], list[int]] = {}
        for point in self.points:
            others = tuple(self.values(name)[point] for name in self.swept if name != self.lattice)
            groups.setdefault(others, []).append(point)
        return {points[0]: points for points in groups.values()}

    def side_by_side(self, first: int) -> list[tuple[int, str, str]]:
        """Return (point, method, title) of the runs to draw together for the point `first`.

        `first` is a key of `siblings`, the groups that differ only in their lattice. A method that
        runs on the lattice is listed for each point of the group, and any other once.
        """
        found = []
        for name in sorted(self.compared, key=lambda name: not METHODS[name].fixed_step):
            moves = has_own_lattice(name)
            for point in self.siblings[first] if moves else [first]:
                kind = self.model(point)["domain"].get("lattice", LATTICES[0])
                named = moves and (self.lattice or kind != LATTICES[0])
                found.append((point, name, (f"{kind} " if named else "") + METHODS[name].label))
        return found

    @cached_property
    def worst(self) -> xr.Dataset:
        """The summary for each point's population that ends furthest from the PDE.

        One that has died out in every method is chosen only if no other has a discrepancy.
        """
        discrepancies = self.final["l1"].where(~self.died_out(self.final), -0.5)
        discrepancies = discrepancies.sel(population=self.populations).fillna(-1)
        return self.summary.isel(population=discrepancies.argmax("population").drop_vars("time"))

    def died_out(self, data: xr.Dataset) -> xr.DataArray:
        """Return a mask of where, in `data`, every method has under one cell left on average.

        A relative discrepancy means little there.
        """
        if "mean_cells" not in data:
            return xr.zeros_like(data["l1"], bool)
        return data["mean_cells"].max("method") < 1 - 1e-9

    def at_end(self, data: xr.Dataset) -> xr.Dataset:
        """Return the data at each point's last saved time."""
        return data.sel(time=self.summary["last_saved_time"])

    def values(self, parameter: str) -> np.ndarray:
        """Return a swept parameter's values, indexed by point number.

        A lattice or a condition is given as an index into `words[parameter]`.
        """
        return self._parameters[parameter]

    def has(self, name: str) -> bool:
        """Return whether the summary has this variable, with any value that is not missing."""
        return name in self.summary and bool(self.summary[name].notnull().any())

    def format_value(
        self, parameter: str, value: Any, form: Callable[[float], str] = format_number
    ) -> str:
        """Return one of a swept parameter's `values` as text: its name, or the number by `form`."""
        return self.words[parameter][value] if parameter in self.words else form(value)

    def saved_times(self, point: int) -> list[float]:
        """Return a point's own saved times, which may be only some of the sweep's."""
        return list(self.model(point)["times"])

    def uses_pressure(self, points: list[int]) -> bool:
        """Return whether pressure moves any cells at these points, or any term reads it."""
        members = self.spec.members
        return any(
            "p" in term.value.names for member in members for term in terms_of(member)
        ) or any(
            population["mobility"]
            for p in points
            for population in self.model(p)["populations"].values()
        )

    def model(self, point: int) -> dict[str, Any]:
        """Return a point's stored model as plain data, with keys such as "domain" and "times"."""
        if point not in self._models:
            self._models[point] = json.loads(self.profiles.variables["model"][point].values.item())
        return self._models[point]

    def shown_times(self, point: int, most: int) -> list[float]:
        """Return the times to draw: `plots.times`, or else up to `most` saved times after 0."""
        if self.spec.plots.times:
            return sorted(self.spec.plots.times)
        times = self.saved_times(point)
        return evenly_spaced(times, most + 1)[1:] if len(times) > most + 1 else times[1:]

    def profile(self, name: str, point: int, **labels: Any) -> xr.DataArray:
        """Return a variable of profiles.nc at one point, on its own sites, selected by `labels`.

        `labels` are coordinates, such as `method="pde"`. Sites that only other points have are
        dropped, and so are axes that are averaged over. Beyond a shaped domain it is NaN.
        """
        array = self.profiles[name].isel(point=point).sel(labels).load()
        for axis in self.spec.axes or ["x"]:
            if np.isnan(array.to_numpy()).any():
                array = array.dropna(axis, how="all")
        if inside := self.model(point)["domain"].get("inside"):
            sites = np.ix_(*(array[axis].to_numpy() for axis in self.spec.axes))
            holds = restore(inside)(dict(zip(self.spec.axes, sites, strict=True)))
            array = array.where(xr.DataArray(holds != 0, dims=self.spec.axes))
        averaged = set(self.spec.compare.average)
        return array.mean(averaged, keep_attrs=True) if averaged else array

    def members(self, kind: str) -> list[str]:
        """Return the names of a population's classes, or just its own name if it has none."""
        return list(self.classes[kind].values) if kind in self.classes else [kind]

    def of_kind(self, density: xr.DataArray, kind: str) -> xr.DataArray:
        """Return a population's density, summed over any classes; `kind` is its name in `kinds`."""
        members = density.sel(population=self.members(kind))
        return members.sum("population", skipna=False, keep_attrs=True)
