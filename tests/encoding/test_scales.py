"""Which numbers are warped, and that warped codes stay exact."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from abms import Field, Graph, Population, Schema
from gdn.encoding.inputs.features import Features
from gdn.encoding.inputs.scales import Scale
from gdn.encoding.outcomes import warps
from gdn.encoding.outcomes.codec import Codec
from gdn.encoding.outcomes.numbers import Number
from gdn.encoding.outcomes.records import Codes, Outcomes
from gdn.nn.direct import DirectHead
from gdn.nn.head import Draws
from gdn.surrogate.gradients.inputs import standardised

SIZE = 5000
LIGHT = {
    "normal": lambda rng: rng.normal(21, 1, SIZE),
    "exponential": lambda rng: rng.exponential(1, 100_000),
    "two clusters": lambda rng: rng.normal(0, 0.01, SIZE) + (rng.random(SIZE) < 0.3),
    "a rare flag": lambda rng: 1.0 * (rng.random(SIZE) < 0.001),
    "constant": lambda rng: np.full(SIZE, 3.0),
}
HEAVY = {
    "a giant": lambda rng: np.r_[rng.normal(21, 1, 49), 1e15],
    "a giant among equals": lambda rng: np.r_[np.full(49, 21.0), 1e15],
    "a giant among five": lambda rng: np.r_[rng.normal(21, 1, 4), 1e15],
    "lognormal": lambda rng: rng.lognormal(0, 3, SIZE),
    "mostly zero": lambda rng: 1.0 * rng.negative_binomial(0.03, 0.02, SIZE),
}


def fitted(field, base, after, rescale=True, heavy=()):
    """A codec of one field that is fitted to these changes, and the changes."""
    features = Features.fit(Schema([field]), Graph(), [Population({field.name: base[None]})])
    outcomes = Outcomes(base={field.name: base}, after={field.name: after})
    return Codec.unfitted(features).fit([outcomes], rescale=rescale, heavy=heavy), outcomes


def counts(rng):
    base = np.round(10 ** rng.uniform(-1, 5, SIZE))
    return base, np.round((base + 0.5) * rng.lognormal(0, 0.5, SIZE))


@pytest.mark.parametrize("name", LIGHT)
def test_light_tails_are_standardised_as_they_are(name, rng):
    values = LIGHT[name](rng)
    plain, rescaled = Scale.of(values), Scale.of(values, rescale=True)
    np.testing.assert_array_equal(rescaled.standardised(values), plain.standardised(values))
    assert np.abs(rescaled.standardised(np.array([-1e15, 1e15]))).max() < 200


@pytest.mark.parametrize("name", HEAVY)
def test_heavy_tails_are_drawn_in(name, rng):
    values = HEAVY[name](rng)
    scale = Scale.of(values, rescale=True)
    assert scale.unit and np.abs(scale.standardised(values)).max() < 20
    assert scale.typical == pytest.approx(np.median(values), rel=1e-3, abs=1e-9)
    assert (scale.mean, scale.spread, scale.high) == (values.mean(), values.std(), values.max())


def test_a_giant_does_not_squash_the_others(rng):
    values = HEAVY["a giant"](rng)
    assert Scale.of(values, rescale=True).standardised(values[:-1]).std() > 0.3


@pytest.mark.parametrize("draw", [LIGHT["normal"], HEAVY["lognormal"]])
def test_tensors_are_standardised_as_arrays_are(draw, rng):
    scale = Scale.of(draw(rng), rescale=True)
    values = np.array([0.5, 20, 22, 1e300, np.nan])
    tensor = torch.tensor(values, requires_grad=True)
    scaled = standardised(tensor, scale)
    np.testing.assert_allclose(scaled.detach(), np.nan_to_num(scale.standardised(values)))
    scaled.sum().backward()
    slopes = (scale.standardised(values + 1e-6) - scale.standardised(values - 1e-6)) / 2e-6
    np.testing.assert_allclose(tensor.grad, np.nan_to_num(slopes), rtol=1e-5)


@pytest.mark.parametrize(("level", "unit"), [(1, 1), (1e6, 1), (1e-5, 1e-6)])
def test_the_slope_of_a_log_jacobian_is_right_at_any_level(level, unit, rng):
    base = np.full(SIZE, float(level))
    codec, outcomes = fitted(Field("x", "real"), base, base + unit * rng.standard_cauchy(SIZE))
    step = 1e-3 * unit
    up, down = (
        codec.log_jacobians(outcomes._replace(base={"x": base + each})) for each in (step, -step)
    )
    _, slopes = codec.slopes_by_base(outcomes, "x")
    assert slopes.std() > 0.1 / unit
    np.testing.assert_allclose(slopes, (up - down) / (2 * step), atol=1e-3 / unit)


def test_the_warp_suits_the_changes(rng):
    def code(base, after, rescale=True):
        return fitted(Field("x", "real"), base, after, rescale, heavy=["x"])[0].numbers[0]

    levels, walk = rng.lognormal(0, 4, SIZE), rng.normal(0, 100, SIZE)
    grown, added = levels * rng.lognormal(0, 0.1, SIZE), levels + rng.normal(size=SIZE)
    assert code(levels, grown).proportional
    assert code(levels, grown).spread == pytest.approx([0.1], rel=0.05)
    assert code(levels, grown, rescale=False).warp is None
    assert code(levels, added) == code(levels, added, rescale=False)
    assert code(levels, levels + 0.25).warp is None
    jumps = code(walk, walk + rng.standard_cauchy(SIZE))
    assert jumps.warp and not jumps.proportional


def test_a_number_that_is_about_halved_is_coded_by_its_factor(rng):
    def code(after):
        return fitted(Field("x", "real"), energy, after)[0].numbers[0]

    energy = rng.uniform(1, 40, SIZE)
    halved = code(energy * rng.lognormal(np.log(0.5), 0.05, SIZE))
    assert halved.proportional and halved.centre == pytest.approx([np.log(0.5)], abs=0.05)
    assert code(energy + rng.random(SIZE)).warp is None


@pytest.mark.parametrize("kind", ["integer", "real"])
def test_a_warped_round_trip_is_exact(kind, rng):
    base, after = counts(rng)
    base[:4], after[:4] = 1e15, [1e15, 0, np.nan, 21]
    codec, outcomes = fitted(Field("x", kind, low=0, optional=True), base, after)
    decoded = codec.decode(outcomes.base, codec.encode(outcomes)).after["x"]
    assert codec.numbers[0].warp
    exact = (after == base) | (after == 0) | np.isnan(after) | (kind == "integer")
    np.testing.assert_array_equal(decoded[exact], after[exact])
    np.testing.assert_allclose(decoded, after, rtol=1e-5)


def test_a_wild_draw_stays_near_the_changes_seen(rng):
    base = rng.lognormal(0, 4, SIZE)
    codec, _ = fitted(Field("x", "real"), base, base * rng.uniform(0.5, 2, SIZE))
    wild = Codes(classes=np.ones((2, 1), int), reals=np.array([[-1e4], [1e4]], np.float32))
    least, most = codec.decode({"x": np.full(2, 1e15)}, wild).after["x"] / 1e15
    assert 0.4 < least < 0.5 and 2 < most < 2.5


def test_a_large_count_does_not_grow_by_the_factors_of_small_ones(rng):
    base = np.round(10 ** rng.uniform(-1, 3, SIZE))
    after = 1.0 * rng.poisson(base + 20 * (rng.random(SIZE) < 0.01))
    codec, _ = fitted(Field("x", "integer"), base, after, heavy=["x"])
    wild = Codes(classes=np.ones((2, 1), int), reals=np.full((2, 1), 1e4))
    from_0, from_1000 = codec.decode({"x": np.array([0.0, 1000])}, wild).after["x"]
    assert codec.numbers[0].proportional and from_0 > 20 and from_1000 < 2000


@pytest.mark.parametrize("proportional", [True, False])
def test_the_slopes_of_decoding_match_finite_differences_where_it_cuts_too(proportional, rng):
    number = Number(
        names=["x"],
        integer=False,
        optional=False,
        open=True,
        centre=[0.1],
        spread=[0.7],
        unit=2.0,
        proportional=proportional,
        limits=[-1, 1.5],
        largest=30,
        growth=2,
    )
    base, reals, step = rng.normal(0, 20, 500), rng.normal(0, 2, 500), 1e-6

    def decoded(base, reals):
        return number.decode({"x": base}, Codes(np.zeros(500, int), reals[:, None]))["x"]

    moved = [decoded(base + step, reals), decoded(base, reals + step)]
    differences = (moved - decoded(base, reals)) / step
    np.testing.assert_allclose(number.decoding_slopes(base, reals), differences, rtol=1e-4)


def test_the_intervals_of_warped_integers_tile_the_line():
    warp = warps.Warp(unit=2.0, proportional=True, integer=True)
    base, after = np.array(7.0), np.arange(-50.0, 30_000)
    middle, width = warp.change(base, after), warp.slope(base, after)
    np.testing.assert_allclose((middle + width / 2)[:-1], (middle - width / 2)[1:], atol=1e-12)
    assert warp.slope(base, np.array(1e15)) == pytest.approx(1e-15, abs=0, rel=1e-9)


def test_the_direct_head_gives_warped_integers_their_exact_probability(rng):
    codec, _ = fitted(Field("x", "integer"), *counts(rng))
    torch.manual_seed(0)
    head, context = DirectHead(codec.layout, width=16), torch.randn(1, 16)
    base, after = {"x": np.full(40_000, 3.0)}, np.arange(-20_000.0, 20_000)
    classes, reals, widths = map(torch.tensor, codec.encode(Outcomes(base, {"x": after})))
    index = torch.zeros(len(after), dtype=torch.long)
    with torch.no_grad():
        chances = head.log_prob(context, index, Draws(classes.long(), reals), widths).exp().numpy()
        drawn = head.sample(context, index, torch.Generator().manual_seed(0))
    values = codec.decode(base, Codes(*(each.numpy() for each in drawn))).after["x"]
    # A draw of "changed" that rounds to the base goes to 2 or 4 instead.
    for value in (1, 3, 5, 6, 7):
        assert (values == value).mean() == pytest.approx(chances[after == value][0], abs=0.006)


def test_later_reals_see_a_warped_integer_as_a_whole_number(rng):
    base, after = counts(rng)
    schema = Schema([Field("x", "integer"), Field("y", "real")])
    state = Population({"x": base[None], "y": base[None]})
    outcomes = Outcomes(base={"x": base, "y": base}, after={"x": after, "y": after})
    codec = Codec.unfitted(Features.fit(schema, Graph(), [state])).fit([outcomes], rescale=True)
    head, bases = DirectHead(codec.layout, width=8), {name: np.tile(base, 2) for name in "xy"}
    index, generator = torch.zeros(2 * SIZE, dtype=torch.long), torch.Generator().manual_seed(0)
    with torch.no_grad():
        drawn = head.sample(torch.zeros(1, 8), index, generator, codec.rounding(bases))
    codes = Codes(*(each.numpy() for each in drawn))
    again = codec.encode(codec.decode(bases, codes))
    np.testing.assert_allclose(again.reals[:, 0], codes.reals[:, 0], atol=1e-5)


def test_a_sample_of_changes_is_small_and_even_and_keeps_the_extremes(monkeypatch):
    monkeypatch.setattr(warps, "SAMPLE_SIZE", 500)
    after = np.arange(1.0, 100_001)
    after[12_345] = 1e15
    sample = warps.ChangeSample()
    for chunk in np.split(after, 20):
        sample.add(np.ones(len(chunk)), chunk)
    assert len(sample.after) < 520 and sample.after.max() == 1e15
    assert np.median(sample.after) == pytest.approx(50_000, rel=0.03)


@given(st.integers(0, 1000), st.integers(2, 16), st.booleans())
def test_quantile_bins_are_a_thermometer_code_from_which_the_value_follows(seed, bins, is_whole):
    rng = np.random.default_rng(seed)
    values = rng.poisson(4, 4000).astype(float) if is_whole else rng.lognormal(size=4000)
    scale = Scale.of(values, rescale=True).with_bins(values, bins)
    scaled, *columns = scale.encoded(scale.standardised(values))
    filled = (np.array(columns) * len(columns) ** 0.5 + 1) / 2
    assert 2 <= len(filled) <= bins and (np.diff(filled, axis=0) <= 1e-12).all()
    np.testing.assert_allclose(scale.edges[0] + np.diff(scale.edges) @ filled, scaled, atol=1e-9)
    of_tensor = scale.encoded(standardised(torch.tensor(values), scale))
    np.testing.assert_allclose(torch.stack(of_tensor), [scaled, *columns], atol=1e-6)
    # The value rebuilt from its bins has the slope 1, also where it lies on an edge.
    z = torch.tensor(scaled, requires_grad=True)
    rebuilt = torch.tensor(np.diff(scale.edges)) @ torch.stack(scale.encoded(z)[1:])
    (rebuilt.sum() * len(columns) ** 0.5 / 2).backward()
    np.testing.assert_allclose(z.grad, 1)


def test_few_values_and_two_levels_get_no_bins(rng):
    for values in (rng.normal(size=300), rng.integers(2, size=9000).astype(float)):
        assert not Scale.of(values).with_bins(values, 12).edges
