"""What a formula is read as, and the advice for what it cannot be."""

import numpy as np
import pytest

import poolrs
from poolrs._gam.formula.parser import parse


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ("a*b", "a; b; a:b"),
        ("a + a*b + b:a:c", "a; b; a:b; b:a:c"),
        ("(a + b)*c", "a; b; c; a:c; b:c"),
        ("a*b*c", "a; b; c; a:b; a:c; b:c; a:b:c"),
        ("a:b*c", "c; a:b; a:b:c"),
        ("(a + b):(a + c)", "a; b:a; a:c; b:c"),
        ("1 + (s(x) + `a b`)", "s(x); a b"),
        ("s(x) + x*a", "s(x); a; x:a"),
        ("s(x, period=2.4e+1, by=a:C(b)) + x", "s(x, by=a:C(b), period=24); x"),
        ("te(x, log2(w))", "s(x, log2(w))"),
        ("C(year(d), ref=2020) + s(week(d)) + year", "C(year(d)); s(week(d)); year"),
        ("C(a, Treatment(reference='x)')) + relevel(b, ref=-1)", "C(a); C(b)"),
        ("offset(log(w)) + w", "offset(log(w)); w"),
        ("(1|a/b/c)", "(1 | a); (1 | a:b); (1 | a:b:c)"),
        ("(1 | a:year(d)) + s(C(b), bs='re') + x", "x; (1 | a:year(d)); (1 | b)"),
    ],
)
def test_terms(text, terms):
    formula = parse(f"y ~ {text}")
    assert "; ".join(map(str, formula.terms + formula.random)) == terms


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("y ~ s(x, k=5)", "smoothing is chosen for you"),
        ("y ~ s(x, 4)", "smoothing is chosen for you"),
        ("y ~ s(x, bs='cc')", "period=365.25"),
        ("y ~ s(x, period=0)", "a positive number"),
        ("y ~ s(x, w, period=12)", "period= is for a curve"),
        ("y ~ s(x, a, bs='re')", r"\(1 \| a:b\)"),
        ("y ~ s(x, by=a*b)", "by=a:b"),
        ("y ~ s(x, by=interaction(a, b))", "Write a:b"),
        ("y ~ s(x):a", "by=sex"),
        ("y ~ a*s(x)", "by=sex"),
        ("y ~ ti(x, w)", r"s\(a, b\)"),
        ("y ~ I(x^2)", r"write s\(x\)"),
        ("y ~ x + x^2", r"write s\(x\)"),
        ("y ~ x**2", r"write s\(x\)"),
        ("y ~ x:x", r"write s\(x\)"),
        ("y ~ (a + b + c)^2", r"a\*b \+ a\*c"),
        ("y ~ poly(x, 2)", r"write s\(x\)"),
        ("y ~ bs(x, df=4)", r"write s\(x\)"),
        ("y ~ x - 1", "has an intercept"),
        ("y ~ -1 + x", "has an intercept"),
        ("y ~ 0 + x", "has an intercept"),
        ("y ~ a*b - a:b", "only added"),
        ("y ~ pcb-153", "backticks"),
        ("y ~ .", "List the columns"),
        ("y ~ a/b", r"a \+ a:b"),
        ("y ~ b %in% a", r"a \+ a:b"),
        ("y ~ factor(a)", r"write C\(x\)"),
        ("y ~ as.factor(a)", r"write C\(x\)"),
        ("y ~ C(a, Sum)", 'ref="m"'),
        ("y ~ C(a, ref=m)", "in quotes"),
        ("y ~ C(a, ref='m') + C(a, ref='f'):x", "two reference levels"),
        ("y ~ np.log(x)", r"Write log\(\)"),
        ("y ~ log(x + 1)", "add a column"),
        ("y ~ log(sqrt(x))", "cannot go inside"),
        ("y ~ scale(x)", "need not be centred"),
        ("y ~ Q('body mass')", "backticks"),
        ("y ~ 'body mass'", "backticks"),
        ("y ~ d$x", "name alone"),
        ("y ~ (x > 3)", "add a column"),
        ("y ~ yday(d)", r"day_of_year\(date\)"),
        ("y ~ x + 1 | site", r"in brackets, as in \(1 \| site\)"),
        ("y ~ (x | site)", "no random slopes"),
        ("y ~ (1 + x | site)", "no random slopes"),
        ("y ~ (0 + x || site)", "no random slopes"),
        ("y ~ (1 | a + b)", r"\(1 \| a\) \+ \(1 \| b\)"),
        ("y ~ (1 | site) + s(site, bs='re')", "twice"),
        ("y ~ x:(1 | site)", "a term of its own"),
        ("y ~ a:b + b:a", "twice"),
        ("y ~ " + "*".join("abcdef"), "at most 40"),
        ("y ~ " + "(" * 999 + "x" + ")" * 999, "20 deep"),
        ("cbind(pos, neg) ~ x", 'family="binary"'),
        ("y/lipid ~ x", r"offset\(log\(lipid\)\)"),
        ("np.log10(y) ~ x", "Do not take the logarithm"),
        ("~ x", "Name the column of results"),
    ],
)
def test_advice(text, advice):
    with pytest.raises(poolrs.PoolrsError, match=advice):
        parse(text)


def test_names_that_differ_in_case_are_one_column_unless_the_table_has_both():
    assert parse("y ~ t + log(T)").columns == ["t"]
    assert parse("y ~ t + log(T)").has_respellings
    assert parse("y ~ t + log(T)", ["y", "t", "T"]).columns == ["t", "T"]


def test_any_run_of_tokens_is_parsed_or_refused():
    tokens = "a b x 1 0 + + * : ( ) ) | / , s( C( log( year( offset( by= ref= period= 'm' ` - (1|"
    rng, parsed = np.random.default_rng(0), 0
    for _ in range(20_000):
        try:
            parse("y ~ " + " ".join(rng.choice(tokens.split(), rng.integers(1, 8))))
            parsed += 1
        except poolrs.PoolrsError:
            pass
    assert 300 < parsed < 3000
