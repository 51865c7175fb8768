"""Orders of convergence: power laws in the swept parameter."""

import numpy as np
import xarray as xr

from cellpop._columns import CAUSES, column_name
from cellpop._measure.statistics import student

QUANTITIES = ("l1", "ibm_to_mean_field", *CAUSES)


def fit_orders(summary: xr.Dataset, parameter: str) -> xr.Dataset:
    """Fit a power law in the swept `parameter` to the discrepancy and to each of its causes.

    The fit is least squares in log–log, for the total density at each point's last time. The result
    has `fitted_order` (the exponent), its 95% limits `order_low` and `order_high`, and
    `order_prefactor`, along `quantity`. They are NaN with under three positive values.
    """
    last = summary.sel(population="total")[[column_name(name, [parameter]) for name in QUANTITIES]]
    last = last.isel(time=last["l1"].notnull().cumsum("time").argmax("time"))
    rows = []
    for name in last:
        usable = (last[name] > 0).to_numpy()
        x, y = (np.log(values.to_numpy()[usable]) for values in (summary[parameter], last[name]))
        if len(x) < 3:
            rows.append([np.nan] * 4)
            continue
        (order, constant), covariance = np.polyfit(x, y, 1, cov="unscaled")
        variance = np.sum((y - order * x - constant) ** 2) / (len(x) - 2)
        margin = student(len(x) - 2) * np.sqrt(covariance[0, 0] * variance)
        rows.append([order, order - margin, order + margin, np.exp(constant)])
    names = ("fitted_order", "order_low", "order_high", "order_prefactor")
    columns = {
        name: ("quantity", column) for name, column in zip(names, np.transpose(rows), strict=True)
    }
    return xr.Dataset(columns, coords={"quantity": list(QUANTITIES)})
