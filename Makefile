# Every target makes what it needs in .venv. Choose the interpreter with `make PYTHON=python3.13 ...`.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: generated demo test test-slurm test-cpus test-avx2 test-generic test-lowest lint validate bench bench-quick wheel-check

demo: $(VENV)/.installed
	"$(BIN)/chunkstat" run workflows/quickstart.yaml

test: $(VENV)/.installed-dev
	"$(BIN)/python" -m pytest $(PYTEST_ARGS)

# Kernels take other paths without AVX-512. Compiling is most of the time, so these are few, and reach each family.
KERNEL_TESTS := \
	tests/kernels/test_cpu_target.py \
	"tests/analyses/test_dosage_pairs.py::test_screening_loses_nothing[5]" \
	tests/analyses/test_pair_methods.py::test_several_strips_batches_and_groups \
	"tests/analyses/test_pair_methods.py::test_screens_and_team_lose_nothing[linear-2]" \
	"tests/kernels/test_subset_sums.py::test_every_test_that_reaches_a_shared_floor_comes_through[linear]" \
	tests/analyses/test_assoc.py::test_variants_that_share_margins_over_several_strips \
	tests/analyses/test_regress.py::test_screening_keeps_exactly_the_best_rows \
	tests/analyses/test_regress.py::test_sums_from_neighbours_in_ld_give_the_same_bits \
	"tests/analyses/test_cis.py::test_the_screen_of_permutations_loses_nothing[drop-p-1024]" \
	tests/analyses/test_similarity.py::test_thresholds_and_top_lists_lose_nothing \
	tests/analyses/test_pca.py::test_agrees_with_a_dense_svd

test-cpus: $(VENV)/.installed-dev
	$(MAKE) --jobs 2 test-avx2 test-generic

# It needs a CPU that has AVX2.
test-avx2: $(VENV)/.installed-dev
	NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES=+avx2 "$(BIN)/python" -m pytest --quiet $(KERNEL_TESTS)

test-generic: $(VENV)/.installed-dev
	NUMBA_CPU_NAME=generic NUMBA_CPU_FEATURES= "$(BIN)/python" -m pytest --quiet $(KERNEL_TESTS)

# Every dependency, those of the extras too, at its lower bound. These few tests reach each of them.
LOWEST ?= .venv-lowest
LOWEST_TESTS := \
	"tests/io/genotypes/test_genotype_formats.py::test_each_format_gives_the_same_study" \
	tests/io/genotypes/test_store.py::test_fingerprints_follow_the_data \
	tests/io/tables/test_table_reader.py::test_typed_tables_agree_with_text \
	tests/engine/test_clusters.py::test_the_slurm_job_script \
	tests/test_dependencies.py

test-lowest: $(LOWEST)/.installed
	CHUNKSTAT_CACHE="$(abspath $(LOWEST))/cache" "$(LOWEST)/bin/python" -m pytest --quiet -k "not zarr" $(LOWEST_TESTS)

$(LOWEST)/.installed: pyproject.toml tests/support/lowest_versions.py
	$(PYTHON) -m venv "$(LOWEST)"
	$(PYTHON) -P tests/support/lowest_versions.py > "$(LOWEST)/constraints.txt"
	"$(LOWEST)/bin/python" -m pip install --quiet --no-compile --disable-pip-version-check --only-binary :all: \
		--constraint "$(LOWEST)/constraints.txt" --editable ".[all]" pytest hypothesis
	touch $@

# It needs root, and Debian's slurm-wlm and munge.
test-slurm: $(VENV)/.installed-dev
	bash tests/slurm/with_slurm.sh "$(BIN)/python" -m pytest --quiet tests/slurm/real_queue.py

lint: $(VENV)/.installed-dev
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports" --no-cache

# The type stubs and the workflow schema, from the option models.
generated: $(VENV)/.installed
	"$(BIN)/python" -m chunkstat.generate

validate: $(VENV)/.installed
	"$(BIN)/python" -m validation $(VALIDATE_ARGS)

bench: $(VENV)/.installed-dev
	"$(BIN)/python" -m benchmarks $(BENCH_ARGS)

bench-quick: $(VENV)/.installed-dev
	"$(BIN)/python" -m benchmarks --quick $(BENCH_ARGS)

# The wheel is built from the sdist, so this checks both.
wheel-check: $(VENV)/.installed-dev
	rm -rf dist
	"$(BIN)/python" -m build
	sh tests/check_install.sh "$(BIN)/python" "$(CURDIR)"/dist/*.whl

$(VENV)/.created:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "chunkstat needs Python 3.11 or later; set PYTHON")'
	$(PYTHON) -m venv "$(VENV)"
	touch $@

# Byte-compiling every dependency would take as long as the rest of the install, so it is left to first use.
unexport PYTHONDONTWRITEBYTECODE
$(VENV)/.installed: pyproject.toml $(VENV)/.created
	"$(BIN)/python" -m pip install --quiet --no-compile --disable-pip-version-check --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml $(VENV)/.created
	"$(BIN)/python" -m pip install --quiet --no-compile --disable-pip-version-check --editable ".[dev]"
	touch $@ $(VENV)/.installed
