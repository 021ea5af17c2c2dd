"""Input that is used in a way that may not be meant is named; ordinary input is not."""

import re

import numpy as np
import pandas as pd
import pytest
import shapely

import spatreg as sr

ROW, COLUMN = np.divmod(np.arange(49), 7)


def test_polygons_taken_as_centroids(areas, sites, fit, text):
    assert "Each polygon is taken as a point" in text(fit(areas, copula="exponential"))
    assert "centroid" not in text(fit(areas)) + text(fit(sites))


def test_heights_that_are_not_used(sites, fit, text):
    assert "Z coordinates are not used" in text(fit(sites.set_geometry(sites.force_3d(sites.x))))
    assert "Z coordinates" not in text(fit(sites.set_geometry(sites.force_3d())))


@pytest.mark.parametrize("rook", [False, True])
@pytest.mark.parametrize("lifted", [ROW > 3, (ROW > 3) & (COLUMN > 1)], ids=["across", "part way"])
def test_a_seam_is_reported_with_the_snap_that_closes_it(areas, lifted, rook):
    gap = 1e-5 * lifted * (ROW == 4)
    torn = areas.set_geometry(shapely.box(COLUMN, ROW + gap, COLUMN + 1, ROW + 1))
    with pytest.warns(sr.InputWarning, match="nearly touch but are not neighbours") as caught:
        sr.graphs.contiguity(torn, rook=rook)
    snap = float(re.search(r"snap=(.*)\)", str(caught[0].message))[1])
    closed = sr.graphs.contiguity(torn, rook=rook, snap=snap)
    assert closed == sr.graphs.contiguity(areas, rook=rook)


def test_corners_that_nearly_meet_are_no_seam(areas):
    shift = 1e-5 * (ROW % 2)
    bricks = areas.set_geometry(shapely.box(COLUMN + shift, ROW, COLUMN + 1 + shift, ROW + 1))
    assert sr.graphs.contiguity(bricks).n_edges == 2 * (156 - 36)


def test_counts_fitted_as_gaussian(areas, text):
    formula = "y ~ x + offset(log(E))"
    with pytest.warns(sr.InputWarning, match="like counts.*family='poisson'"):
        sr.sglmm(formula, areas)
    assert "family='poisson'" in text(sr.glm(formula, areas, family=sr.families.Gaussian()).fit())
    assert "family='poisson'" in text(sr.glm("I(y - min(y)) ~ x", areas).fit())
    assert "family='binomial'" in text(sr.glm("I(y > 20) ~ x", areas).fit())
    for response in ("y", "x", "abs(x)"):
        assert "family=" not in text(sr.glm(f"{response} ~ E", areas).fit())


def test_components_held_to_one_level(areas):
    def notes(data, spatial):
        return " ".join(sr.sglmm("y ~ x", data, family="poisson", spatial=spatial).bound.notes)

    parted = areas[ROW != 3]
    for spatial in ("icar", "bym", "bym2"):
        assert "each of the 2 components, which holds them to one level" in notes(parted, spatial)
    assert "one level" not in notes(parted, "leroux") + notes(areas, "icar")


@pytest.mark.parametrize("index", [np.arange(98), np.arange(98) % 49])
def test_repeated_areas_point_to_area(areas, model, index):
    twice, graph = pd.concat([areas, areas]).set_axis(index), sr.graphs.contiguity(areas)
    keyed = {"graph": sr.graphs.contiguity(areas, ids="code"), "ids": "code"}
    for options in ({}, {"graph": graph}, {"graph": graph.sparse}, keyed):
        with pytest.raises(sr.GraphError, match="area="):
            model(twice, **options)
