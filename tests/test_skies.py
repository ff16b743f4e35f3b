"""The skies of the `clouds` signal."""

import numpy as np
import pytest
from helpers import scenario

from psimbo.config.identity import scenario_content
from psimbo.errors import InputError
from psimbo.problems import clouds
from psimbo.problems.draws import random_stream
from psimbo.problems.signals import Canvas


def sun(signal):
    return scenario("sun_1s", availability=signal)


@pytest.mark.parametrize("sky", [name for name in clouds.SKIES if name != "fitted"])
def test_the_other_skies_change_faster_than_the_fitted_one(sky):
    fitted, other = (
        sun({"kind": "clouds", "sky": name}).availability.render(Canvas(100_000, 1, 0, "sun"))[:, 0]
        for name in ("fitted", sky)
    )
    assert other.min() >= 0 and other.max() <= 1
    assert np.diff(other).std() > 1.1 * np.diff(fitted).std()


def test_an_unknown_sky_gets_the_nearest_name():
    with pytest.raises(InputError, match="Did you mean 'deep_shade'"):
        sun({"kind": "clouds", "sky": "deep shade"})


def test_the_default_sky_changes_neither_fingerprints_nor_draws():
    terms = [{"kind": "clouds", "offset": 5}, {"kind": "clouds", "offset": 50, "sky": "fitted"}]
    assert "sky" not in str(scenario_content(sun(terms)))
    assert "rough" in str(scenario_content(sun([terms[0] | {"sky": "rough"}])))
    first, second = (clouds.power(random_stream(0, f"sun/clouds{n}"), 100) for n in (1, 2))
    found = sun(terms).availability.render(Canvas(50, 2, 0, "sun"))
    assert (found[:, 0] == first[50:] + second[5:55]).all()
