"""Coordinates, their units and their reference systems."""

import numpy as np
import pandas as pd
import pyproj
import pytest
from numpy.testing import assert_allclose

import spatreg as sr
from spatreg.design.coordinates import EARTH_RADIUS_KM, locate


def test_degrees_give_chords_in_km(counties):
    points = counties.set_geometry(counties.representative_point())
    longitude, latitude = points.get_coordinates().to_numpy().T
    sphere = pyproj.Geod(a=EARTH_RADIUS_KM, b=EARTH_RADIUS_KM)
    arcs = sphere.inv(longitude[:50], latitude[:50], longitude[50:], latitude[50:])[2]
    located = locate(points, None).points
    chords = 2 * EARTH_RADIUS_KM * np.sin(arcs / EARTH_RADIUS_KM / 2)
    assert_allclose(np.linalg.norm(located[:50] - located[50:], axis=1), chords)


def test_a_geographic_fit_agrees_with_the_projected_one(sites, fit, text):
    metres, degrees = fit(sites), fit(sites.to_crs(4326))
    # The sphere and the ellipsoid differ by up to half a per cent.
    assert_allclose(1000 * degrees.dependence["range"], metres.dependence["range"], rtol=5e-3)
    assert "km (chordal)" in text(degrees)
    assert "km" not in text(metres)


def test_the_date_line_is_no_border(sites, fit, assert_same):
    degrees = sites.to_crs(4326)
    moved = degrees.geometry.transform(lambda xy: np.c_[(xy[:, 0] + 344.94) % 360 - 180, xy[:, 1]])
    assert np.ptp(moved.x) > 359
    assert_same(fit(degrees.set_geometry(moved)), fit(degrees))


def test_degrees_without_a_crs_are_planar_with_a_warning(sites, fit):
    xy = sites.to_crs(4326).get_coordinates()
    table = pd.DataFrame(sites.drop(columns="geometry")).assign(east=xy.x, north=xy.y)
    with pytest.warns(sr.InputWarning, match=r"look like degrees.*set_crs"):
        result = fit(table, coords=("east", "north"))
    planar = fit(table.assign(east=1000 * xy.x, north=1000 * xy.y), coords=("east", "north"))
    assert_allclose(1000 * result.dependence["range"], planar.dependence["range"], rtol=1e-5)


def test_columns_take_the_frames_crs_only_if_they_lie_on_its_map(sites):
    assert locate(sites, ("east", "north")).unit == "m"
    assert locate(sites.to_crs(4326), ("east", "north")).unit == "coordinate units"


def test_repeated_locations_get_a_nugget(sites, fit, text):
    sites.loc[1, "geometry"] = sites.geometry[0]
    result = fit(sites)
    assert result.dependence["nugget"] > 0
    assert "2 rows share their location" in text(result)
    with pytest.raises(sr.DataError, match=r"2 rows share their location.* nugget=True"):
        fit(sites, copula=sr.Exponential(nugget=False))


def test_new_data_in_another_crs_are_reprojected(sites, fit):
    result, new = fit(sites[:50]), sites[50:]
    expected = result.predict(new, conditional=True)
    assert not np.allclose(expected, result.predict(new))
    assert_allclose(result.predict(new.to_crs(4326), conditional=True), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("change", "coords", "message"),
    [
        (lambda d: d.drop(columns="geometry"), None, r"no geometry.* coords=\('x', 'y'\)"),
        (lambda d: d, "east", "names of two columns"),
        (lambda d: d, ("east", "nort"), "Did you mean 'north'"),
        (lambda d: d.astype({"east": str}), ("east", "north"), "'east' holds numbers stored as"),
        (lambda d: d.assign(east=d.east.drop(3)), ("east", "north"), "'east' in row 3"),
        (lambda d: d.set_crs(4326, allow_override=True), None, "not a longitude and a latitude"),
    ],
)
def test_wrong_coordinates_are_explained(sites, fit, change, coords, message):
    with pytest.raises(sr.DataError, match=message):
        fit(change(sites), coords=coords)
