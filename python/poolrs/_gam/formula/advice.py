"""What to write in place of the things that R and patsy allow, and this formula does not."""

import difflib

EXAMPLE = '"pcb ~ s(age, by=sex) + log(bmi) + C(region)"'
GENERAL = f"An example is {EXAMPLE}. Put a name with spaces or signs in backticks."

_NEW_COLUMN = "For other arithmetic, add a column to the data."
_INTERCEPT = (
    "Every model has an intercept, so leave this out. For each category's own mean, use "
    "fit.means(by=...) or fit.interval()."
)
_POWER = (
    "For a curve in x, write s(x). For all interactions of two terms, write them out, as in "
    f"a*b + a*c + b*c. {_NEW_COLUMN}"
)
_NESTED = "For b within a, write a + a:b, or for random effects (1 | a/b)."
_CURVE = "For a curve, write s(x). Its smoothing is chosen for you."
_RANDOM = "Write a random effect in brackets, as in (1 | site)."
_QUOTED = "Put a name with spaces or signs in backticks, as in `body mass`, and not in quotes."

RANDOM_SLOPE = (
    "A random effect is a level for each group, as in (1 | site): there are no random slopes. For "
    "a slope in each group, write site*x, or s(x, by=site) for a curve."
)
SMOOTH_INTERACTION = "For a curve in each group, write s(age, by=sex). For a surface, s(age, bmi)."
LOG_RESPONSE = (
    "Do not take the logarithm of pooled results: it is not the mean of the members' logarithms. "
    "Write the column's name alone. The default family, 'concentration', puts each person on the "
    "log scale."
)
RESPONSE = (
    "The response must be one column's name, since a function of a pool's result is not the mean "
    "of its members' values. For levels per unit of lipid, add offset(log(lipid)) on the right. "
    'For positive and negative pools, pass family="binary", with size= for their head counts. For '
    "results under a detection limit, pass below_limit=."
)

_FOR_TOKEN = {
    "-": "Terms are only added: write out those that you want, as in a + a:b. Put a name that has "
    f"a hyphen in backticks, as in `pcb-153`. {_NEW_COLUMN}",
    "- 1": _INTERCEPT,
    "0": _INTERCEPT,
    "^": _POWER,
    "**": _POWER,
    "/": f"{_NESTED} {_NEW_COLUMN}",
    "%in%": _NESTED,
    "|": _RANDOM,
    "||": _RANDOM,
    ".": "List the columns by name.",
    "$": "Write the column's name alone. The table is the second argument.",
    "[": "Write the column's name alone. To choose rows, filter the table first.",
    "`": "Close the backtick.",
    **dict.fromkeys(
        ("<", ">", "=", "==", "<=", ">=", "!="),
        "For a yes or no, add a column to the data. To name the reference level, write "
        'C(sex, ref="m").',
    ),
}
_FOR_FUNCTION = {
    "I": f"For I(x^2), write s(x), which is a curve. For I(a*b), write a:b. {_NEW_COLUMN}",
    **dict.fromkeys("poly bs ns cr rcs pspline lo loess lp spline power square".split(), _CURVE),
    "cc": "For a curve whose ends meet, write s(day, period=365.25).",
    **dict.fromkeys(("sin", "cos"), "For a season, write s(day, period=365.25)."),
    **dict.fromkeys(("ti", "t2"), "For a surface, write s(a, b). It includes s(a) and s(b)."),
    **dict.fromkeys(
        "factor as.factor as_factor ordered as.character str Categorical c".split(),
        'For categories, write C(x), or C(x, ref="a") to name the reference level.',
    ),
    **dict.fromkeys(
        ("as.numeric", "as.integer", "float", "as.Date", "to_datetime"),
        "Write the column's name alone: numbers and dates are recognised.",
    ),
    **dict.fromkeys(
        ("scale", "center", "centre", "standardize", "standardise"),
        f"Write the column's name alone: it need not be centred or scaled. {_NEW_COLUMN}",
    ),
    **dict.fromkeys(
        ("cut", "qcut"),
        "For a curve, write s(x). Then fit.means(by={'x': [20, 40]}) gives the mean in each band.",
    ),
    **dict.fromkeys(("yday", "dayofyear", "doy"), "Write day_of_year(date)."),
    **dict.fromkeys(("isoweek", "epiweek"), "Write week(date), which gives ISO's weeks."),
    **dict.fromkeys(("re", "random", "frailty", "Error"), _RANDOM),
    "interaction": "Write a:b, also after by=.",
    "cluster": 'Pass cluster="site" beside the formula, or write (1 | site).',
    "strata": "Write the column as a term, or after by= in a smooth.",
    "weights": 'Pass weight="w" beside the formula.',
    "ln": "Write log(x).",
    "Q": _QUOTED,
    "s": f"{SMOOTH_INTERACTION} A smooth cannot go inside another term.",
    "offset": "Add an offset as a term of its own, as in + offset(log(lipid)).",
}
_FUNCTIONS = "s te C relevel offset log log2 log10 sqrt year month week day_of_year".split()
_CHOSEN = "Leave it out: the smoothing is chosen for you."
_FOR_OPTION = {
    **dict.fromkeys("k df sp fx m knots degree xt id pc np d".split(), _CHOSEN),
    "bs": f'{_CHOSEN} For bs="cc" or "cp", write period=, as in s(day, period=365.25). For '
    'bs="fs", write s(x, by=group). bs="re" is a random effect.',
}


def for_token(token: str, following: str) -> str:
    """Advise on a token that cannot stand where it does."""
    if token[:1] in ("'", '"'):
        return _QUOTED
    return _FOR_TOKEN.get(f"{token} {following}") or _FOR_TOKEN.get(token, GENERAL)


def for_function(name: str) -> str:
    """Advise on a function that cannot stand where it does."""
    bare = name if name.startswith("as.") else name.rpartition(".")[2]  # np.log is log
    if bare in _FOR_FUNCTION and not (bare in _FUNCTIONS and bare != name):
        return _FOR_FUNCTION[bare]
    if name in _FUNCTIONS:
        return f"{name}() cannot go inside this function. {_NEW_COLUMN}"
    if close := difflib.get_close_matches(bare.lower(), _FUNCTIONS, 1, 0.9):
        return f"Write {close[0]}()."
    return f"The only functions are {', '.join(f'{each}()' for each in _FUNCTIONS)}. {_NEW_COLUMN}"


def for_option(name: str) -> str:
    """Advise on an option that a smooth does not have."""
    return _FOR_OPTION.get(name, "An example is s(day, by=species, period=365.25).")
