"""NetCDF files as other programs write them."""

import netCDF4
import numpy as np
import pytest
import xarray as xr

import cellpop

MASKED = np.ma.array([1, 0, 5], mask=[0, 1, 0])


@pytest.fixture
def read(tmp_path, loaded):
    def write_and_load(values, kind="f8", attrs=(), coordinates=None, raw=False, **changes):
        coordinates = coordinates or {"x": np.arange(3.0)}
        with netCDF4.Dataset(tmp_path / "data.nc", "w") as file:
            for name, own in coordinates.items():
                file.createDimension(name, len(own))
                file.createVariable(name, own.dtype, name)[:] = own
            density = file.createVariable("density", kind, tuple(coordinates))
            density.setncatts(dict(attrs))
            density.set_auto_maskandscale(not raw)
            density[:] = values
        return loaded(file="data.nc", **changes)[:2]

    return write_and_load


@pytest.mark.parametrize("kind", ["u1", "i1", "u2", "i2", "i4", "u8", "i8", "f4", "f8"])
@pytest.mark.parametrize("attrs", [{}, {"scale_factor": 0.5, "add_offset": 1.0}])
def test_a_masked_value_is_a_gap(read, kind, attrs):
    values, warnings = read(MASKED, kind, attrs)
    assert values == [1, 3, 5]
    assert "1 missing value" in warnings


@pytest.mark.parametrize(
    ("kind", "stored", "attrs"),
    [
        ("f8", [1, 99, 5], {"valid_range": [1, 5]}),
        ("f8", [1, 99, 5], {"valid_max": 5}),
        ("f8", [1, 0.5, 5], {"valid_min": 1}),
        ("f4", [1, 1e20, 5], {"missing_value": 1e20}),
        ("i2", [1, 98, 5], {"missing_value": [99, 98]}),
        ("i2", [1, -32767, 5], {"missing_value": 99}),
        ("i2", [2, 11, 10], {"scale_factor": 0.5, "valid_max": np.int16(10)}),
        ("i2", [2, 11, 10], {"scale_factor": 0.5, "valid_max": 5.0}),
        (
            "i1",
            [32, -1, -96],
            {"scale_factor": 1 / 32, "_Unsigned": "true", "valid_max": np.int8(-2)},
        ),
    ],
)
def test_a_value_marked_as_invalid_is_a_gap(read, kind, stored, attrs):
    assert read(np.array(stored, kind), kind, attrs, raw=True)[0] == [1, 3, 5]


def test_white_in_an_image_is_not_a_gap(read):
    values, warnings = read([0, 255, 0], "u1")
    assert values == [0, 255, 0]
    assert "255 could be a value or missing" in warnings


def test_a_density_with_no_position_is_left_out(read):
    x = np.ma.array([0.0, 1, 7, 2], mask=[0, 0, 1, 0])
    values, warnings = read([1, 2, 99, 4], coordinates={"x": x})
    assert values == [1, 2, 4]
    assert "1 value(s) of 'x' are missing" in warnings


@pytest.mark.parametrize("time", [0.1, float(np.float32(0.1))])
def test_a_single_precision_time_is_found(read, time):
    coordinates = {"time": np.array([0, 0.1], "f4"), "x": np.arange(3.0)}
    assert read([[1] * 3, [2] * 3], coordinates=coordinates, source={"time": time})[0] == [2] * 3
    with pytest.raises(cellpop.CellpopError, match=r"out of 0.0, 0.1$"):
        read([[1] * 3, [2] * 3], coordinates=coordinates, source={"time": 0.11})


@pytest.mark.parametrize("finer", [1, 2])
def test_single_precision_positions_leave_empty_sites_empty(read, finer):
    x = ((np.arange(10 * finer) + 0.5) / finer - 0.5).astype("f4") * np.float32(1 / 3)
    comb = [0, 10] * 5
    values, _ = read(np.repeat(comb, finer), coordinates={"x": x}, x=(0, 3), spacing=1 / 3)
    assert values == pytest.approx(comb, rel=1e-12, abs=0)


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize("labels", [["α", "β"], ["α".encode(), "β  ".encode()]])
def test_labels_of_any_type(tmp_path, loaded, form, labels):
    coordinates = {"method": [b"ibm", b"pde"], "population": labels, "x": [0, 1, 2]}
    data = xr.DataArray(np.arange(12.0).reshape(2, 2, 3), coordinates, name="density")
    data.to_netcdf(tmp_path / "data.nc", format=form)
    assert loaded(file="data.nc", source={"population": "β", "method": "pde"})[0] == [9, 10, 11]


def test_units_groups_and_staggered_wells(tmp_path, loaded):
    density = np.full((4, 2, 3), np.nan)
    density[::2, 0], density[1::2, 1] = 1, 3
    coordinates = {
        "time": ("time", [0, 0.1, 12, 12.1], {"units": "hours since 2024-05-03 09:00"}),
        "x": ("x", [0, 1, 2], {"units": "mm"}),
        "drug": ("replicate", ["none", "taxol"]),
    }
    data = xr.DataArray(density, coordinates, ("time", "replicate", "x"), "density")
    data.to_netcdf(tmp_path / "data.nc")
    values, warnings, _ = loaded(file="data.nc", units={"length": "µm", "time": "h"})
    assert values == [2] * 3
    assert len(warnings.splitlines()) == 3
    for text in ("x is in 'mm', but units.length is 'µm'", "'drug' is not", "different times"):
        assert text in warnings


def test_positions_that_are_not_numbers(tmp_path, loaded):
    xr.DataArray([1.0, 2], {"x": ["a", "b"]}, name="density").to_netcdf(tmp_path / "data.nc")
    with pytest.raises(cellpop.CellpopError, match=r"data.nc: variable 'x' does not hold numbers"):
        loaded(file="data.nc")


def test_observations_keep_all_their_times(tmp_path, loaded):
    data = xr.DataArray(np.ones((3, 3)), {"time": [0, 1, 2], "x": [0, 1, 2]}, name="density")
    data.to_netcdf(tmp_path / "data.nc")
    study = loaded(file="data.nc", observations="data.nc")[2]
    assert np.unique(study.observations[0][1].time).tolist() == [0, 1, 2]


def test_a_bad_value_matters_only_at_the_start(read):
    coordinates = {"time": np.arange(2.0), "replicate": np.arange(1), "x": np.arange(3.0)}
    values = [[[1, 2, 3]], [[1, -999, 3]]]
    assert read(values, coordinates=coordinates) == ([1, 2, 3], "")
    with pytest.raises(cellpop.CellpopError, match="the density -999 is negative"):
        read(values, coordinates=coordinates, source={"time": 1})
