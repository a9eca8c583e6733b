"""Measures error rates by simulation, and prints them as the Markdown tables of docs/validation.md.

It fails if the whole of a rate's 95% interval is above its limit, unless the manual states that miss.
"""

import argparse
import logging
import sys
from collections.abc import Callable, Iterator, Sequence

from chunkstat.engine.limits import one_blas_thread
from validation import few_permutations, null_models, simulated
from validation.rates import Rate, markdown

# A study takes `quick`, fixes its own seeds, and yields a rate for each row of its table.
STUDIES: dict[str, Callable[[bool], Iterator[Rate]]] = {
    "family_wise": simulated.family_wise,
    "false_discoveries": simulated.false_discoveries,
    "polygenic": null_models.polygenic,
    "large_variant": null_models.large_variant,
    "skewed_noise": null_models.skewed_noise,
    "case_control": null_models.case_control,
    "subpopulations": null_models.subpopulations,
    "environments": null_models.environments,
    "missing_calls": null_models.missing_calls,
    "untyped_variant": null_models.untyped_variant,
    "planted_pair": null_models.planted_pair,
    "logistic_covariates": null_models.logistic_covariates,
    "beta_fit": few_permutations.beta_fit,
}


def main(words: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m validation", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="STUDY", help=f"{', '.join(STUDIES)}; by default, all")
    parser.add_argument("--quick", action="store_true", help="simulate less, which widens the intervals")
    arguments = parser.parse_args(words)
    if unknown := [name for name in arguments.names if name not in STUDIES]:
        parser.error(f"there is no study '{unknown[0]}', only {', '.join(STUDIES)}")
    missed = False
    for name in arguments.names or STUDIES:
        with one_blas_thread():  # Each scan would otherwise spend a tenth of its time on setting this.
            rates = list(STUDIES[name](arguments.quick))
        print(f"## {name}\n\n{markdown(rates)}\n", flush=True)
        missed |= any(rate.missed and not rate.known_to_miss for rate in rates)
    return int(missed)


if __name__ == "__main__":
    logging.getLogger("chunkstat").setLevel(logging.ERROR)  # Short lists would warn in every other study.
    sys.exit(main())
