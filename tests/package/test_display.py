"""Results as tables of text and of HTML, and the rounding of limits."""

import pickle
import re
from html.parser import HTMLParser

import numpy as np
import pytest

import poolrs
from poolrs._base.text import HIGH, LOW, significant, three_figures, write


class Page(HTMLParser):
    def __init__(self, result):
        super().__init__()
        self.tags, self.rows, self.in_cell = set(), [], False
        self.feed(result._repr_html_())

    def handle_starttag(self, tag, _):
        self.tags.add(tag)
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")
            self.in_cell = True

    def handle_endtag(self, tag):
        self.in_cell &= tag not in ("td", "th")

    def handle_data(self, data):
        if self.in_cell:
            self.rows[-1][-1] += data


def table(**columns):
    return poolrs.Table({name: np.array(cells) for name, cells in columns.items()})


@pytest.fixture(scope="module")
def fit():
    rng = np.random.default_rng(0)
    age, kind, site = rng.uniform(20, 80, 600), rng.choice([*"abcdefg"], 600), np.arange(600) // 30
    z = np.exp(age / 500 + rng.normal(0, 0.3, 20)[site]) * rng.gamma(50, 0.02, 600)
    study = {"age": age, "kind": kind, "site": site, "bmi": rng.normal(25, 3, 600), "z": z}
    return poolrs.gam("z ~ s(bmi) + age + kind + (1 | site)", study)


def test_a_limit_is_rounded_outward_and_no_further():
    rng = np.random.default_rng(0)
    for value in rng.choice([-1, 1], 500) * 10 ** rng.uniform(-20, 10, 500):
        low, high = (float(three_figures(value, side)) for side in (LOW, HIGH))
        assert low <= value <= high <= low + 0.0101 * abs(value)
    assert significant(0.0503, 2, HIGH) == "0.051"
    assert [write(0.1 + 0.2, 2, HIGH), write(0.7 - 0.4, 2, LOW)] == ["0.30", "0.30"]
    assert [write(-1e-9, 2, HIGH), write(np.inf, 2, HIGH)] == ["0.00", "inf"]


def test_every_result_shows_all_its_rows_alike_as_text_and_as_html(fit):
    at = {"bmi": [22, 25, 28]}
    local = poolrs.fit(poolrs.PooledData(np.arange(50.0), np.sin(np.arange(50) / 9)))
    for result, length in [
        (fit.coefficients, 7),
        (fit.tests, 4),
        (fit.variance_components, 1),
        (fit.random_effects(), 20),
        (fit.means("kind"), 7),
        (fit.interval(), 101),
        (fit.contrast(at, {"bmi": 25}), 3),
        (fit.bootstrap(at, n_resamples=5, rng=0), 3),
        (poolrs.compare({"one": fit, "two": fit}), 2),
        (local.interval([5, 9]), 2),
        (local.cross_validation, len(local.cross_validation.scores)),
    ]:
        rows, lines = Page(result).rows, [" ".join(x.split()) for x in str(result).splitlines()]
        assert len(rows) == length + 1
        assert all(" ".join(row) in lines for row in rows)


def test_a_caption_says_what_is_estimated(fit):
    at, usual = {"bmi": [22, 28]}, ", with 95% confidence intervals"
    local = poolrs.fit(poolrs.PooledData(np.arange(50.0), np.sin(np.arange(50) / 9)))
    for result, caption in [
        (fit.interval(at, statistic="p95"), "95th percentile z" + usual),
        (
            fit.interval(at, confidence_level=0.9, simultaneous=True),
            "Mean z, with a simultaneous 90% confidence band",
        ),
        (fit.contrast(at, {"bmi": 25}), "Mean z: ratio to that at bmi 25" + usual),
        (fit.contrast(at, {}), "Mean z: ratio to the overall one" + usual),
        (
            fit.contrast(at, {"bmi": [25, 26]}, scale="difference"),
            "Mean z: difference from each point's reference" + usual,
        ),
        (fit.means("kind", statistic="median"), "Median z" + usual),
        (fit.coefficients, "Ratios of means" + usual),
        (fit.variance_components, "Standard deviations on the log scale" + usual),
        (fit.random_effects(), "Each site's ratio to the middle one" + usual),
        (local.interval([5, 9], derivative=1), "Slope of mean z" + usual),
    ]:
        for each in (result, pickle.loads(pickle.dumps(result))):
            assert repr(each).splitlines()[0] == caption


def test_one_coefficient_prints_with_its_interval():
    shown = str(poolrs.Coefficient(1.29532, 0.0485, 1.20903, 1.39171))
    assert shown == "1.30 (95% confidence interval 1.20 to 1.40)"


def test_printed_limits_hold_the_exact_ones(fit):
    summary = fit.summary()
    for name, *cells in Page(fit.coefficients).rows[1:]:
        exact = fit.coefficients[name]
        in_summary = re.search(rf"^ +{re.escape(name)} +(\S+) +(\S+) +(\S+)$", summary, re.M)
        for _, low, high in (map(float, cells[:3]), map(float, in_summary.groups())):
            assert low <= exact.low < exact.high <= high
            assert high - low < 1.2 * (exact.high - exact.low)
    assert "kind is compared with a." in repr(fit.coefficients)


def test_a_users_text_is_only_text():
    labels = ["<script>alert(1)</script>", "a & b", "$5 to $9", "two\nlines\x1b[2J"]
    shown = table(**{"<b>site</b>": labels})
    page = Page(shown)
    assert page.rows == [["<b>site</b>"], *([label] for label in labels)]
    assert not page.tags & {"script", "b"}
    assert str(shown).splitlines()[-1].strip() == r"two\nlines\x1b[2J"


def test_long_empty_and_extreme_tables():
    lines = str(table(n=np.arange(1000))).splitlines()
    assert lines[-2].strip() == "999"
    assert lines[-1] == "1,000 rows, of which 40 are shown."
    assert str(table(estimate=[], low=[], high=[])).endswith("No rows.")
    odd = table(estimate=[np.nan, 0, 1.234e-12], low=[0.5, 0, 1e-12], high=[np.inf, 5.031e-4, 1e9])
    assert Page(odd).rows[1:] == [
        ["nan", "0.500", "inf"],
        ["0", "0", "0.000504"],
        ["1.23e-12", "1e-12", "1000000000"],
    ]
