"""One season of West Nile virus in Fort Collins: the weekly table, and the curve through it.

python examples/west_nile.py fort-collins.csv.gz --year 2023 --output season.png
"""

import argparse

from matplotlib import pyplot

import poolrs

parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
parser.add_argument("file", help="the pools, from rtobiaskoch/wnv-ss-wkly_report on GitHub")
parser.add_argument("--year", type=int, default=2023)
parser.add_argument("--output", default="season.png")
arguments = parser.parse_args()

pools = {"size": "total", "where": {"year": arguments.year}}
print(poolrs.prevalence(arguments.file, result="test_code", by="week", per=1000, **pools))

season = poolrs.gam("test_code ~ s(week)", arguments.file, family="binary", **pools)
figure, ax = pyplot.subplots(figsize=(6.4, 3.6), layout="constrained")
season.plot("week", ax=ax)
ax.set(xlabel=f"Week of {arguments.year}", ylabel="Infected mosquitoes per 1,000")
figure.savefig(arguments.output, dpi=130)
