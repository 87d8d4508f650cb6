# Everything is built in the release profile, so that HiGHS compiles once.
CARGO ?= cargo
FLAGS := --release --workspace --locked
TIELINE := $(or $(CARGO_TARGET_DIR),target)/release/tieline
MATURIN := $(or $(CARGO_TARGET_DIR),target)/maturin
DEMO := $(or $(CARGO_TARGET_DIR),target)/demo

.PHONY: demo wheel bench bench-grids bench-markets test test-markets test-soak test-reference test-released test-kubernetes lint build tools

demo: build
	$(TIELINE) clear examples/two-area --out $(DEMO) --time-limit 30
	$(TIELINE) verify examples/two-area $(DEMO)

wheel: tools
	test -x $(MATURIN)/bin/maturin || (python3 -m venv $(MATURIN) && $(MATURIN)/bin/pip install --quiet --disable-pip-version-check 'maturin>=1.9.4,<2')
	rm -f $(dir $(MATURIN))wheels/tieline-*.whl
	$(MATURIN)/bin/maturin build --release --locked --manifest-path python/Cargo.toml

# INSTANCES names the folder of the public instances and cases. BENCH_FLAGS may pick some for one of the two.
bench: bench-grids bench-markets

bench-markets: build
	python3 -B scripts/bench_markets.py $(TIELINE) $(INSTANCES) $(BENCH_FLAGS)

bench-grids: build
	python3 scripts/bench_grids.py $(TIELINE) "$(or $(INSTANCES),$(error name the instances' folder, as in: make bench INSTANCES=DIR))" $(BENCH_FLAGS)

test: tools
	$(CARGO) test $(FLAGS)

# The tests' own build of the program, since their dependencies' features would make `build` compile it again.
test-markets: tools
	$(CARGO) test $(FLAGS) --test whole --no-run
	python3 -B scripts/bench_markets.py $(TIELINE) --only convex small --seeds 5

# The fortnights have deadlines in real time, so they get the machine to themselves.
test-soak: tools
	$(CARGO) test $(FLAGS) --test whole -- --ignored fortnights::
	$(CARGO) test $(FLAGS) --test whole -- --ignored --skip fortnights:: --skip shared:: --skip released::

test-released: tools
	scripts/build-released.sh $(dir $(TIELINE))..
	TIELINE_RELEASED=$(abspath $(TIELINE))-released $(CARGO) test $(FLAGS) --test whole -- --ignored released::

test-kubernetes: build
	tests/kubernetes/run.sh $(TIELINE)

# TIELINE_CASES names the folder of the reference cases.
test-reference: tools
	$(CARGO) test $(FLAGS) --test whole -- --ignored shared::

lint: tools
	$(CARGO) fmt --all --check
	$(CARGO) clippy $(FLAGS) --all-targets -- --deny warnings

build: tools
	$(CARGO) build $(FLAGS) --bin tieline

tools:
	@scripts/install-tools.sh
