"""Writing a study's CSV tables, and the job that makes those that only some studies have."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from cellpop._columns import (
    FIT,
    TABLES,
    column_name,
)
from cellpop._data.netcdf import open_netcdf
from cellpop._storage.atomic import atomically
from cellpop._storage.integrity import record_size
from cellpop._storage.result_chunks import (
    copy_rows,
    write_csv,
)
from cellpop._text import plain_name
from cellpop._workflow.planning.plan import Plan


@contextmanager
def table_file(plan: Plan, name: str) -> Iterator[Path]:
    """Yield a temporary path that becomes the named CSV table, whose size is then recorded."""
    with atomically(path := plan.results / f"{name}.csv") as temporary:
        yield temporary
    record_size(path)


def copy_table(plan: Plan, name: str) -> None:
    """Write one CSV table by joining the rows that the archives hold for it."""
    table = TABLES[name]
    columns = (*table.dimensions, *table.variables, *table.remarks)
    header = ["point", *plan.points[0], *(column_name(name, plan.points[0]) for name in columns)]
    with table_file(plan, name) as temporary, temporary.open("wb") as file:
        file.write((",".join(header) + "\n").encode())
        copy_rows(plan.archives, name, file)


def _estimates(plan: Plan) -> pd.DataFrame:
    """Return the rows of fit.csv for a study that has the key `fitting`."""
    return pd.DataFrame(
        {"point": number, **point} | {column_name(name, point): row[name] for name in FIT}
        for number, (point, fit) in enumerate(zip(plan.points, plan.fits, strict=True))
        for row in fit["rows"]
    )


def _over_other_sweep(plan: Plan, name: str) -> pd.DataFrame:
    """Return sensitivity.csv or thresholds.csv, with the parameters that are swept besides."""
    with open_netcdf(plan.results / "summary.nc") as summary:
        rows = json.loads(summary.attrs[name])
    spec = plan.study.spec
    own = (
        [spec.threshold.parameter] if spec.threshold else spec.sample.ranges if spec.sample else []
    )
    others = [name for name in plan.points[0] if name not in map(plain_name, own)]
    return pd.DataFrame(
        {"point": row["point"]}
        | {other: plan.points[row["point"]][other] for other in others}
        | {column_name(column, others): value for column, value in row.items()}
        for row in rows
    )


def optional_table(results: Path, study: str, name: str) -> None:
    """Write the CSV table `name`, which is one of `OPTIONAL`."""
    plan = Plan.load(results / study)
    if name in TABLES:
        copy_table(plan, name)
        return
    if name in ("sensitivity", "thresholds"):
        with table_file(plan, name) as temporary:
            write_csv(_over_other_sweep(plan, name), temporary)
        return
    if name == "fit" and plan.study.spec.fitting:
        with table_file(plan, name) as temporary:
            write_csv(_estimates(plan), temporary)
        return
    columns = (
        ["estimate", "low", "high"]
        if name == "fit"
        else ["fitted_order", "order_low", "order_high", "order_prefactor"]
    )
    with open_netcdf(plan.results / "summary.nc") as summary:
        order = ["point", "parameter"] if name == "fit" else ["quantity"]
        table = summary[columns].to_dataframe(dim_order=order).reset_index()
    leading = ["point", *plan.points[0], "parameter"] if name == "fit" else order
    with table_file(plan, name) as temporary:
        write_csv(table[[*leading, *columns]], temporary)
