# Everything is built in the release profile, so that HiGHS compiles once.
CARGO ?= cargo
FLAGS := --release --workspace --locked
TARGET := $(or $(CARGO_TARGET_DIR),target)
TIELINE := $(TARGET)/release/tieline
MATURIN := $(TARGET)/maturin
DEMO := $(TARGET)/demo
INSTANCES_OR_ERROR = "$(or $(INSTANCES),$(error name the instances' folder, as in: make bench INSTANCES=DIR))"

.PHONY: demo wheel bench bench-continent bench-grids bench-markets bench-search quick test test-long test-kubernetes lint lint-scripts \
	build build-tests checkers tools

demo: build
	$(TIELINE) clear examples/two-area --out $(DEMO) --time-limit 30
	$(TIELINE) verify examples/two-area $(DEMO)

wheel: tools
	test -x $(MATURIN)/bin/maturin || (python3 -m venv $(MATURIN) && $(MATURIN)/bin/pip install --quiet --disable-pip-version-check 'maturin>=1.9.4,<2')
	rm -f $(TARGET)/wheels/tieline-*.whl
	$(MATURIN)/bin/maturin build --release --locked --manifest-path python/Cargo.toml

# INSTANCES names the folder of the public instances and cases. BENCH_FLAGS may pick some for one of the four.
bench: bench-continent bench-grids bench-markets bench-search

bench-continent: build
	python3 -B scripts/bench_continent.py $(TIELINE) $(INSTANCES_OR_ERROR) $(BENCH_FLAGS)

bench-markets: build
	python3 -B scripts/bench_markets.py $(TIELINE) $(INSTANCES) $(BENCH_FLAGS)

bench-search: build
	python3 -B scripts/bench_search.py $(TIELINE) $(INSTANCES_OR_ERROR) $(BENCH_FLAGS)

bench-grids: build
	python3 -B scripts/bench_grids.py $(TIELINE) $(INSTANCES_OR_ERROR) $(BENCH_FLAGS)

# TESTS may name whole-program tests, in place of those that the changed files suggest.
quick: tools
	scripts/quick.sh $(TESTS)

test: tools
	$(CARGO) test $(FLAGS)

# TIELINE_CASES names the folder of the reference cases.
test-long: build-tests checkers
	tests/kinds.sh long $(TARGET)

test-kubernetes: build
	tests/kubernetes/run.sh $(TIELINE)

lint: tools
	$(CARGO) fmt --all --check
	$(CARGO) clippy $(FLAGS) --all-targets -- --deny warnings

lint-scripts: checkers
	scripts/lint.sh $(TARGET)

# It builds the program too. The tests' dependencies turn on features, so `build` would compile that again.
build-tests: tools
	$(CARGO) test $(FLAGS) --no-run

checkers:
	@scripts/install-checkers.sh $(TARGET)

build: tools
	$(CARGO) build $(FLAGS) --bin tieline

tools:
	@scripts/install-tools.sh
