"""Groups in which nothing was detected, or in which every result is at the top."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import poolrs
from gam_studies import make_frame
from poolrs._cli import main
from studies import assert_close

SPECIES = {"species": ["a", "b", "c"]}


def mosquitoes(prevalences=(0.01, 0.02, 0.0), pools=120, seed=0):
    """Pools of 20, of one species each."""
    rng, count = np.random.default_rng(seed), len(prevalences) * pools
    frame = pd.DataFrame(
        {
            "species": np.repeat(list("abcd")[: len(prevalences)], pools),
            "zone": np.tile(["north", "south"], count // 2),
            "week": rng.integers(20, 40, count),
            "n": 20,
        }
    )
    chances = 1 - (1 - np.repeat(prevalences, pools)) ** 20
    return frame.assign(virus=(rng.random(count) < chances).astype(int))


def fit_virus(terms, frame, **options):
    return poolrs.gam(f"virus ~ {terms}", frame, family="binary", size="n", **options)


def fish(kind="below", empty="c"):
    """Pools of 4, of one species each. One species reads as `kind` says."""
    frame = make_frame(1, 600)
    frame["species"] = np.array(["a", "b", "c"])[frame.pool % 3]
    cell = {"below": "<0.5", "above": ">40", "zero": "0"}[kind]
    return frame.assign(z=np.where(frame.species == empty, cell, frame.z.astype(str)))


def fit_fish(terms, frame, **options):
    return poolrs.gam(f"z ~ {terms}", frame, pool="pool", **options)


def limits(found):
    return np.array([found.estimate, found.low, found.high])


@pytest.mark.parametrize("level", [0.95, 0.8])
@pytest.mark.parametrize("sensitivity", [1, 0.9])
def test_no_positive_pool_gives_the_exact_upper_limit(level, sensitivity):
    frame = mosquitoes()
    fit = fit_virus("species", frame, sensitivity=sensitivity)
    rest = fit_virus("species", frame[frame.species != "c"], sensitivity=sensitivity)
    found = limits(fit.interval(SPECIES, confidence_level=level))
    others = rest.interval({"species": ["a", "b"]}, confidence_level=level)
    assert_close(found[:, :2], limits(others), 1e-6, 0.01)
    holds = (1 - ((1 - level) / 2) ** (1 / 120)) / sensitivity
    assert found[:2, 2].tolist() == [0, 0]
    assert found[2, 2] == pytest.approx(1 - (1 - holds) ** (1 / 20), rel=1e-6)
    assert fit.predict(SPECIES)[2] == 0
    assert "species is 'c' (120 pools), no pool is positive" in " ".join(fit.summary().split())


def test_every_pool_positive_gives_the_exact_lower_limit():
    fit = fit_virus("species", mosquitoes((0.01, 0.02, 1.0)))
    found = limits(fit.interval(SPECIES))[:, 2]
    assert found[[0, 2]].tolist() == [1, 1]
    assert found[1] == pytest.approx(1 - (1 - 0.025 ** (1 / 120)) ** (1 / 20), rel=1e-6)
    assert fit.predict(SPECIES)[2] == 1
    overall = fit.means()
    assert overall["low"][0] == pytest.approx((0.03 + found[1]) / 3, rel=0.05)
    assert 0.34 < overall["estimate"][0] < overall["high"][0] < 0.4


def test_a_ratio_allows_for_the_error_in_its_reference():
    frame = mosquitoes((0.002, 0.02, 0.0), seed=3)
    fit, count = fit_virus("species", frame), frame.virus[frame.species == "a"].sum()
    row = fit.coefficients["species[c]"]
    assert (row.estimate, row.low) == (0, 0)
    # The conditional limit for two Poisson counts, of which one is zero.
    assert row.high == pytest.approx(0.025 ** (-1 / count) - 1, rel=0.2)
    assert row.high > 1.1 * fit.interval(SPECIES).high[2] / fit.predict(SPECIES)[0]
    ratio = fit.contrast({"species": "c"}, {"species": "a"})
    inverse = fit.contrast({"species": "a"}, {"species": "c"})
    assert ratio.high[0] == pytest.approx(row.high)
    assert (inverse.estimate[0], inverse.low[0]) == (np.inf, pytest.approx(1 / row.high))


def test_two_empty_groups_have_no_ratio_but_a_small_difference():
    fit = fit_virus("species", mosquitoes((0.02, 0.0, 0.0)))
    at, reference = {"species": "b"}, {"species": "c"}
    ratio, high = fit.contrast(at, reference), fit.interval(at).high[0]
    assert np.isnan(ratio.estimate[0])
    assert (ratio.low[0], ratio.high[0]) == (0, np.inf)
    assert_close(limits(fit.contrast(at, reference, scale="difference"))[:, 0], [0, -high, high])


def test_an_empty_reference_is_passed_over_unless_it_was_asked_for():
    frame = mosquitoes((0.0, 0.01, 0.02))
    fit, asked = fit_virus("species", frame), fit_virus('C(species, ref="a")', frame)
    assert fit.coefficients.reference_levels["species"] == "b"
    assert "reference level of species is 'b', since 'a'" in " ".join(fit.summary().split())
    assert_close(limits(asked.interval(SPECIES)), limits(fit.interval(SPECIES)), 1e-5, 0.01)
    row = asked.coefficients["species[b]"]
    assert row.estimate == np.inf
    assert row.low == pytest.approx(1 / fit.coefficients["species[a]"].high, rel=1e-4)
    assert asked.tests["C(species)"].absent == pytest.approx(fit.tests["species"].absent, rel=1e-3)


def test_a_column_of_zeros_and_ones_can_mark_an_empty_group():
    frame = mosquitoes().assign(treated=lambda frame: 1 * (frame.species == "c"))
    fit, named = fit_virus("week + treated", frame), fit_virus("week + C(treated)", frame)
    assert fit.coefficients["treated"].high == named.coefficients["treated[1]"].high < 0.2
    assert fit.predict({"week": 30, "treated": 1}) == 0


def test_the_test_of_a_term_hears_the_empty_group():
    assert fit_virus("species", mosquitoes((0.02, 0.0))).tests["species"].absent < 1e-6
    frame = mosquitoes((0.01, 0.01, 0.0))
    assert fit_virus("species", frame).tests["species"].absent < 1e-4
    assert fit_virus("species", frame[:242]).tests["species"].absent > 0.2


@pytest.mark.parametrize("cell", [("a", "north"), ("a", "south"), ("b", "south")], ids=str)
def test_an_empty_cell_of_an_interaction(cell):
    frame = mosquitoes((0.02, 0.03))
    frame.loc[(frame.species == cell[0]) & (frame.zone == cell[1]), "virus"] = 0
    fit = fit_virus("species * zone", frame)
    shares = frame.groupby(["species", "zone"]).virus.mean()
    expected, found = 1 - (1 - shares) ** (1 / 20), fit.interval(shares.index.to_frame())
    assert_close(found.estimate, expected, 1e-5, 0.01)
    assert found.high[shares == 0] == pytest.approx(1 - 0.025 ** (1 / 1200), rel=1e-4)
    (a_north, a_south, b_north, b_south), rows = expected.to_numpy(), fit.coefficients
    with np.errstate(divide="ignore"):
        ratios = [b_north / a_north, a_south / a_north, b_south * a_north / (a_south * b_north)]
    assert_close([row.estimate for row in rows.values()], ratios, 1e-4)
    assert all(0 < row.low < np.inf or 0 < row.high < np.inf for row in rows.values())


@pytest.mark.filterwarnings("ignore:z is exactly 0")
@pytest.mark.parametrize("terms", ["s(age) + species", "s(age, by=species)", "age * species"])
@pytest.mark.parametrize(("kind", "empty"), [("below", "c"), ("zero", "a"), ("above", "b")])
def test_the_others_get_the_estimates_that_they_would_alone(terms, kind, empty):
    frame = fish(kind, empty)
    fit, others = fit_fish(terms, frame), frame[frame.species != empty]
    alone = fit_fish(terms, others).interval(others)
    assert np.abs(limits(fit.interval(others)) / limits(alone) - 1).max() < 0.02
    estimate, low, high = limits(fit.interval({"species": empty}))[:, 0]
    if kind == "above":
        assert estimate == high == np.inf
        assert 40 < low < 160
    else:
        least = 0.5 if kind == "below" else others.z.astype(float).min()
        assert estimate == low == 0
        assert least / 4 < high < least
    assert fit.predict({"species": empty, "age": 50}) == estimate
    assert "nan" not in fit.summary()
    older, younger = ({"species": empty, "age": age} for age in (70, 30))
    assert np.isnan(limits(fit.contrast(older, younger))).all()
    if terms == "age * species":
        assert np.isnan(fit.coefficients[f"age:species[{empty}]"].estimate)
        assert sum(np.isnan(row.estimate) for row in fit.coefficients.values()) == 1


def test_the_limit_of_a_censored_group_is_that_of_log_normal_people():
    rng = np.random.default_rng(0)
    z = [*rng.lognormal(0, 0.6, 4000).astype(str), *["<0.2"] * 6]
    fit = poolrs.gam("z ~ kind", {"z": z, "kind": ["a"] * 4000 + ["b"] * 6})
    median = 0.2 * np.exp(-0.6 * stats.norm.ppf(0.025 ** (1 / 6)))
    for statistic, factor in {"median": 1, "mean": np.exp(0.18), "p90": np.exp(0.769)}.items():
        found = fit.interval({"kind": "b"}, statistic=statistic)
        assert found.high[0] == pytest.approx(median * factor, rel=0.03)
    share = fit.interval({"kind": "b"}, statistic=">0.2")
    assert (share.estimate[0], share.high[0]) == (0, pytest.approx(1 - 0.025 ** (1 / 6), rel=0.03))


def test_statistics_of_a_population_that_includes_an_empty_group():
    fit = fit_fish("s(age) + sex + species", fish())
    at, others = {"age": [50.0]}, {"age": [50.0] * 2, "species": ["a", "b"]}
    assert fit.predict(at)[0] == pytest.approx(fit.predict(others).sum() / 3, rel=0.02)
    for statistic, is_zero in {"geometric_mean": True, "p20": True, "median": False}.items():
        found = fit.interval(at, statistic=statistic)
        scorer = fit.scorer(statistic=statistic, average_over=["sex", "species"])
        assert (found.estimate[0] == 0) == is_zero
        assert found.estimate[0] < found.high[0] < 5
        assert_close([fit.predict(at, statistic=statistic), scorer(at)], [found.estimate] * 2)
    ratio = fit.contrast({"sex": "m"}, {"sex": "f"})
    assert ratio.estimate[0] == pytest.approx(fit.coefficients["sex[m]"].estimate)


@pytest.mark.parametrize("family", ["binary", "concentration"])
def test_a_group_whose_pool_mates_explain_its_results(family):
    rng, pool = np.random.default_rng(0), np.arange(1200) // 4
    species = rng.choice(["a", "b", "c", "d"], 1200, p=[0.1, 0.4, 0.4, 0.1])
    is_rare = np.isin(species, ["a", "d"])
    # The pools that hold the rare species read even less than their other members would.
    means = ~is_rare * np.where(np.bincount(pool, is_rare)[pool] > 0, 0.6, 1)
    if family == "binary":
        z = np.bincount(pool, rng.random(1200) < 0.15 * means) > 0
    else:
        z = np.bincount(pool, means * rng.lognormal(0, 0.4, 1200)) / 4
    study = {"z": 1.0 * z[pool], "species": species, "pool": pool}
    fit = poolrs.gam("z ~ species", study, pool="pool", family=family)
    found = fit.interval({"species": ["a", "d", "b", "c"]})
    assert found.estimate[:2].tolist() == [0, 0]
    assert np.all((found.high[:2] > 0) & (found.high[:2] < 0.8 * found.high[2:]))
    assert "pool mates" in " ".join(fit.summary().split())


def test_a_group_that_creeps_toward_zero_gets_a_finite_limit():
    highs = []
    for seed in range(12):
        rng, pool = np.random.default_rng(seed), np.arange(800) // 8
        species = rng.choice(["a", "b", "c"], 800, p=[0.45, 0.45, 0.1])
        z = np.bincount(pool, (species != "c") * rng.lognormal(0, 0.8, 800))[pool] / 8
        study = {"z": np.maximum(z, 0.9), "low": z < 0.9, "species": species, "pool": pool}
        found = poolrs.gam("z ~ species", study, pool="pool", below_limit="low").interval(SPECIES)
        highs += [found.high[2]] * int(found.estimate[2] < 1e-4)
    assert len(highs) >= 4
    assert max(highs) < 1.2


def test_positives_that_the_specificity_explains():
    frame = mosquitoes((0.02, 0.03, 0.0))
    frame.loc[300, "virus"] = 1
    found = limits(fit_virus("species", frame, specificity=0.97).interval(SPECIES))
    assert found[0, 2] == 0 < found[2, 2] < 0.003 < found[1, 0]


def test_a_group_at_few_sites_has_a_wider_limit():
    rng, frame = np.random.default_rng(0), mosquitoes(pools=300)
    sites = np.where(frame.species == "c", 30 + frame.index % 2, frame.index % 30)
    chances = (frame.species != "c") * -np.expm1(-0.3 * rng.lognormal(0, 1, 32)[sites])
    frame = frame.assign(site=sites, virus=(rng.random(900) < chances).astype(int))
    fit, flat = fit_virus("species + (1 | site)", frame), fit_virus("species", frame)
    found, alone = fit.interval(SPECIES), fit_virus("species + (1 | site)", frame[:600])
    assert_close(found.estimate[:2], alone.predict({"species": ["a", "b"]}), 1e-3, 0.01)
    assert found.estimate[2] == fit.predict({"species": "c", "site": 30}) == 0
    assert 2 < found.high[2] / flat.interval(SPECIES).high[2] < 6
    assert fit.tests["species"].absent > 100 * flat.tests["species"].absent
    means = fit.means("species")
    assert_close(means["estimate"], found.estimate, 1e-6, 0.01)
    assert fit.interval({}).estimate[0] == pytest.approx(found.estimate.mean())
    assert fit.bootstrap(SPECIES, n_resamples=5, rng=0).high[2] == found.high[2]
    assert "no pool is positive" in " ".join(fit.summary().split())


@pytest.mark.parametrize(
    "options", [{"weight": "weight"}, {"covariate_error": {"age": 3.0}}], ids=str
)
def test_weights_within_pools_and_a_covariate_with_error(options):
    frame = fish().assign(weight=np.random.default_rng(0).choice([1, 5], 600))
    fit, others = fit_fish("age + species", frame, **options), frame[frame.species != "c"]
    at = {"species": ["a", "b"], "age": 50}
    assert_close(fit.predict(at), fit_fish("age + species", others, **options).predict(at), 0.03)
    means = fit.means("species")
    assert means["estimate"][2] == 0 < 0.2 < means["high"][2] < 0.5


def test_groups_that_overlap():
    frame = mosquitoes((0.03, 0.02, 0.0))
    frame["site"] = np.select([frame.index % 3 == 0, frame.index > 330], ["dry", "rare"], "wet")
    frame.loc[frame.site == "dry", "virus"] = 0
    fit = fit_virus("species + site", frame)
    at = {"species": ["a", "c", "c", "c", "a"], "site": ["dry", "wet", "dry", "rare", "rare"]}
    found = fit.interval(at)
    assert not found.estimate.any()
    assert np.all((found.high[:4] > 0) & (found.high[:4] < 0.02))
    assert found.high[4] == 1  # only the empty species was caught there


@pytest.mark.parametrize("kind", ["below", "above"])
def test_bootstrap_scorer_files_and_figures(kind, tmp_path):
    frame = fish(kind).assign(plate=lambda frame: frame.pool % 25)
    fit = fit_fish("s(age, by=species) + sex", frame, cluster="plate")
    at = {**SPECIES, "age": [50] * 3, "sex": ["f"] * 3}
    expected, drawn = limits(fit.interval(at)), fit.bootstrap(at, n_resamples=30, rng=0)
    assert [drawn.mean[2], drawn.low[2], drawn.high[2]] == expected[:, 2].tolist()
    assert_close(drawn.mean[:2], expected[0, :2], 0.1)
    assert np.all(drawn.distribution[:, 2] == expected[0, 2])
    assert np.all(drawn.coefficients["sex[m]"] > 0.5)
    fit.save(tmp_path / "fit")
    fit.scorer().save(tmp_path / "scorer")
    assert_close(poolrs.load(tmp_path / "scorer")(at), expected[0], 1e-12)
    for copy in (poolrs.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        assert_close(limits(copy.interval(at)), expected, 1e-12)
        assert copy.summary() == fit.summary()
    assert np.count_nonzero(fit.influence()["leverage"]) == 100
    fit.plot().savefig(io.BytesIO())
    fit.plot_distribution().figure.savefig(io.BytesIO())


def test_the_command_line(tmp_path, capsys):
    mosquitoes().to_csv(tmp_path / "pools.csv", index=False)
    options = ["--family", "binary", "--size", "n", "--plot", str(tmp_path / "terms.png")]
    assert not main(["gam", str(tmp_path / "pools.csv"), "virus ~ s(week) + species", *options])
    assert "no pool is positive" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize("absent", ["a", "c"])
@pytest.mark.parametrize("family", ["concentration", "gaussian"])
def test_a_level_whose_weights_are_all_zero_is_absent(absent, family):
    frame = fish(empty="none")
    frame["weight"] = (frame.species != absent) * (1 + frame.pool % 2)
    fit, alone = (
        fit_fish("s(age) + species", each, weight="weight", family=family)
        for each in (frame, frame[frame.weight > 0])
    )
    assert fit.summary() == alone.summary()
    with pytest.raises(poolrs.PoolrsError, match="Choose from"):
        fit.predict({"species": absent})


def test_a_study_of_nothing_but_empty_groups_is_refused():
    with pytest.raises(poolrs.PoolrsError, match="no group has an estimate"):
        fit_virus("species", mosquitoes((0.0, 1.0)))


def two_sites_of_many(seed=0):
    """Sites whose effects have a standard deviation of 0.6. Species c was seen at the last two."""
    rng, site = np.random.default_rng(seed), np.repeat(np.arange(202), 20)
    effects = rng.normal(size=202)
    effects = np.exp(0.6 * (effects - effects.mean()) / effects.std() - 0.18)
    species = np.where(site < 200, np.where(site % 2, "a", "b"), "c")
    means = np.where(species == "c", 0, effects[site])
    return pd.DataFrame({"site": site, "species": species, "n": 20}), means, rng


def test_the_limit_of_a_prevalence_allows_for_clusters():
    frame, means, rng = two_sites_of_many()
    frame["virus"] = (rng.random(len(frame)) < -np.expm1(-0.4 * means)).astype(int)
    plain, clustered = (
        fit_virus("species", frame, cluster=cluster).interval({"species": ["c"]}).high[0]
        for cluster in (None, "site")
    )
    effects = stats.lognorm(0.6, scale=np.exp(-0.18)).ppf((np.arange(2000) + 0.5) / 2000)
    assert np.exp(-800 * plain) == pytest.approx(0.025, abs=0.001)
    assert np.mean(np.exp(-400 * clustered * effects)) ** 2 == pytest.approx(0.025, abs=0.004)


def test_the_limit_of_a_concentration_allows_for_clusters():
    frame, means, rng = two_sites_of_many()
    results = 20 * means * rng.lognormal(-0.02, 0.2, len(frame))
    frame = frame.assign(z=np.maximum(results, 1), flag=results < 1)
    fit = poolrs.gam("z ~ species", frame, size="n", below_limit="flag", cluster="site")
    high = fit.interval({"species": ["c"]}).high[0]
    effects = stats.norm(-0.18, 0.6).ppf((np.arange(2000) + 0.5) / 2000)
    chance = np.mean(stats.norm.cdf(-np.log(high) - effects, -0.02, 0.2) ** 20) ** 2
    assert chance == pytest.approx(0.025, abs=0.008)
