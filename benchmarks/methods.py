"""The thesis's algorithms, and the choice that `auto` makes, beside the exhaustive kernel."""

from collections.abc import Iterator

from benchmarks import answers, inputs
from benchmarks.harness import Row, chunkstat, measure

CRITICAL = ["--rank", "statistic", "--alpha", 0.01, "--critical-only"]


def _beside_exhaustive(method: str, title: str, name: str, options: list, thesis: float, quick: bool) -> Row:
    """`thesis` is the share pruned in Zhang (2011), Tables 2.6, 4.2 and 5.5."""
    sides = []
    for each in (method, "exhaustive", "auto"):
        scan = ["epistasis", f"{name}.bed", *options, "--permutations", 100, "--top", 100, "--method", each]
        scan += answers.into(each)
        small = [*scan, *inputs.first_variants(name, 100)]
        sides.append(chunkstat(*scan, warm_ups=[small], label=f"chunkstat `{each}`"))
    ours, exhaustive, auto = measure(*sides, quick=quick)

    def check() -> str:
        answers.same_tables("auto", "exhaustive")
        pruned = (
            f"It skips {answers.summary(method)['pruned']:.1%} of the work, and {thesis:.1%} in the thesis."
        )
        return f"{answers.same_tables(method, 'exhaustive')} {pruned} `auto` takes {auto.seconds:.1f} s."

    return Row("methods", f"`{method}`, {title}, 100 permutations", ours, exhaustive, check=check)


def fastanova(quick: bool) -> Iterator[Row]:
    name, title = inputs.bxd(200 if quick else 6000, binary=False), "`anova --critical-only`, BXD, 32 × 6,000"
    yield _beside_exhaustive("fastanova", title, name, ["--test", "anova", *CRITICAL], 0.995, quick)


def coe(quick: bool) -> Iterator[Row]:
    name, title = inputs.bxd(200 if quick else 6000, binary=True), "`chi2 --critical-only`, BXD, 32 × 6,000"
    yield _beside_exhaustive("coe", title, name, CRITICAL, 0.986, quick)


def team(quick: bool) -> Iterator[Row]:
    name, title = inputs.mouse(9, 200 if quick else 6000), "`chi2`, 6,000 SNPs of mouse_hs1940"
    yield _beside_exhaustive("team", title, name, [], 0.94, quick)
