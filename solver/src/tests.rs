//! The solvers on a grid of two nodes and one line, against solutions worked by hand.

use std::sync::Arc;

use good_lp::Expression;

use super::{
    Builder, Column, Grid, Kept, LineLimit, Loading, Lp, LpOutcome, LpSolution, MipOptions, News, Pace, Program,
    Reduction, Sensitivity, Span, Stop, dive, solve_mip,
};

/// The line carries what the first node injects, up to 60 MW.
#[derive(Debug)]
struct Pair {
    overload_cost: Option<f64>,
}

impl Grid for Pair {
    fn screen(&self, first: usize, injections: &[Vec<f64>], spare: f64) -> Vec<Loading> {
        let limit = LineLimit { area: 0, period: first, line: 0, contingency: None, forward: true };
        let loading = self.sensitivity(limit).unwrap().at(&injections[0]);
        Some(loading).filter(|loading| loading.flow_mw > (1.0 - spare) * loading.rating_mw).into_iter().collect()
    }

    fn sensitivity(&self, limit: LineLimit) -> Option<Sensitivity> {
        let idle = Loading { limit, flow_mw: 0.0, rating_mw: 60.0, overload_cost: self.overload_cost };
        Some(Sensitivity { idle, factors: [1.0, 0.0].into() })
    }

    fn digest(&self) -> u64 {
        self.overload_cost.map_or(0, f64::to_bits)
    }
}

/// A load of 100 MW at the second node, which may be shed at 500. The columns are a unit at the first node for 10,
/// one at the second for 30, whether that one is on for 100, and what is shed.
fn program(local_mw: f64, overload_cost: Option<f64>) -> Program {
    let mut builder = Builder::default();
    let (far, local) = (builder.continuous(0.0, 200.0), builder.continuous(0.0, local_mw));
    let (online, shed) = (builder.binary(), builder.lazy(100.0));
    builder.charge(10.0 * far + 30.0 * local + 100.0 * online + 500.0 * shed);
    builder.require((far + local + shed).eq(100.0));
    builder.require((local_mw * online).geq(local));
    builder.attach(0, Arc::new(Pair { overload_cost }), &[vec![Expression::from(far), local + shed - 100.0]]);
    builder.finish()
}

#[track_caller]
fn optimum(lp: &mut Lp, program: &Program) -> LpSolution {
    let LpOutcome::Optimal(solution) = lp.solve(program, &Stop::default()).unwrap() else { panic!("no optimum") };
    solution
}

#[track_caller]
fn assert_near(found: f64, expected: f64) {
    assert!((found - expected).abs() < 1e-6, "{found} is not {expected}");
}

#[test]
fn a_limit_that_is_added_late_has_its_price() {
    let program = program(100.0, None);
    let solution = optimum(&mut Lp::default(), &program);
    assert_near(solution.objective, 600.0 + 40.0 * 31.0);
    let congestion = &program.congestion(0, &solution.limits)[0];
    assert_near(solution.duals[0] + congestion[0], 10.0);
    assert_near(solution.duals[0] + congestion[1], 31.0);
}

#[test]
fn an_overload_is_paid_for_where_that_is_cheaper() {
    assert_near(optimum(&mut Lp::default(), &program(100.0, Some(5.0))).objective, 1000.0 + 40.0 * 5.0);
    let outcome =
        solve_mip(&program(100.0, Some(22.0)), &MipOptions::default(), &Stop::default(), &mut |_| {}).unwrap();
    assert_near(outcome.best.unwrap().objective, 1000.0 + 40.0 * 22.0);
}

#[test]
fn a_lazy_column_is_added_for_its_price_and_for_want_of_a_solution() {
    let expected = 600.0 + 10.0 * 30.0 + 100.0 + 30.0 * 500.0;
    assert_near(optimum(&mut Lp::default(), &program(10.0, Some(1000.0))).objective, expected);
    assert_near(optimum(&mut Lp::default(), &program(10.0, None)).objective, expected);
    let mut hopeless = program(10.0, None);
    hopeless.columns[3].span = Span::new(0.0, 5.0);
    assert!(matches!(Lp::default().solve(&hopeless, &Stop::default()), Ok(LpOutcome::Infeasible)));
}

#[test]
fn a_change_of_the_grid_alone_changes_the_digest() {
    assert_ne!(program(100.0, None).digest(), program(100.0, Some(5.0)).digest());
}

#[test]
fn a_milp_keeps_a_limit_that_it_was_not_shown() {
    let options = MipOptions { restricted: true, ..MipOptions::default() };
    let best = solve_mip(&program(100.0, None), &options, &Stop::default(), &mut |_| {}).unwrap().best.unwrap();
    assert_near(best.objective, 600.0 + 1200.0 + 100.0);
    assert_eq!(best.pool.len(), 1);
}

#[test]
fn a_grid_and_a_basis_follow_a_reduction() {
    let (mut fixed, mut relaxed) = (program(100.0, None), Lp::default());
    optimum(&mut relaxed, &fixed);
    fixed.columns[2].span = Span::at(1.0);
    let reduction = Reduction::new(&fixed, &Kept { rows: vec![0], ..Kept::default() }).unwrap();
    let mut lp = Lp::starting_at(relaxed.basis().map(|basis| reduction.reduce_basis(basis)));
    let values = reduction.restore(&optimum(&mut lp, &reduction.program).values);
    assert_near(fixed.cost_of(&values), 600.0 + 1200.0 + 100.0);
    assert_eq!(reduction.restore_basis(lp.basis().unwrap()).columns.len(), fixed.columns.len());
}

#[test]
fn a_dive_leaves_the_last_rounding_to_the_smallest_unit() {
    // 11 MW from units of 10, 10 and 2 MW, the last the dearest per MW.
    let (mut program, sizes) = (Program::default(), [10.0, 10.0, 2.0]);
    let units = [100.0, 101.0, 30.0].map(|cost| program.add_column(Column::binary(cost)));
    program.add_row(Span::new(11.0, f64::INFINITY), units.into_iter().zip(sizes));
    let solution = dive(&mut Lp::default(), &program, &sizes, Pace::CAREFUL, &Stop::default()).unwrap().unwrap();
    assert_eq!([solution.values[0] + solution.values[1], solution.values[2]], [1.0, 1.0]);
    program.rows[0] = Span::at(11.0);
    assert!(dive(&mut Lp::default(), &program, &sizes, Pace::QUICK, &Stop::default()).unwrap().is_none());
}

/// A choice of 14 items with two weights each. The first is worth far more than all others.
fn knapsack() -> (Program, f64) {
    let items: Vec<[f64; 3]> =
        (0..14_u32).map(|i| [37, 53, 71].map(|step| f64::from(20 + (i + 1) * step % 61))).collect();
    let worth = |i: usize| if i == 0 { 5000.0 } else { items[i][0] };
    let mut program = Program::default();
    program.columns.extend((0..items.len()).map(|i| Column::binary(-worth(i))));
    for weight in [1, 2] {
        program.add_row(Span::new(0.0, 300.0), items.iter().map(|item| item[weight]).enumerate());
    }
    let sum =
        |set: usize, of: &dyn Fn(usize) -> f64| (0..items.len()).filter(|i| set >> i & 1 == 1).map(of).sum::<f64>();
    let fits = |&set: &usize| [1, 2].into_iter().all(|weight| sum(set, &|i| items[i][weight]) <= 300.0);
    (program, -(0..1 << items.len()).filter(fits).map(|set| sum(set, &worth)).fold(0.0, f64::max))
}

#[test]
fn a_partial_start_never_shows_the_bound_of_its_own_completion() {
    let (program, least) = knapsack();
    let options = MipOptions { start: vec![(0, 0.0)], is_proof: true, ..MipOptions::default() };
    let mut highest = f64::NEG_INFINITY;
    let outcome = solve_mip(&program, &options, &Stop::default(), &mut |news| {
        if let News::Bound(bound) = news {
            highest = highest.max(bound);
        }
    });
    assert_near(outcome.unwrap().bound, least);
    assert!(highest <= least + 1e-6, "{highest}");
}

#[test]
fn a_solve_that_was_cut_off_leaves_the_solver_fit_for_the_next() {
    let (whole, mut lp) = (program(100.0, None), Lp::resumable());
    let cost = optimum(&mut lp, &whole).objective;
    let mut dearer = whole.clone();
    dearer.columns[0].span = Span::new(0.0, 20.0);
    let cut_off = lp.solve_below(&dearer, cost + 1.0, &Stop::default()).unwrap();
    assert!(!matches!(cut_off, LpOutcome::Optimal(solution) if solution.objective <= cost + 1.0));
    assert_near(optimum(&mut lp, &dearer).objective, 200.0 + 80.0 * 31.0);
    assert_near(optimum(&mut lp, &whole).objective, cost);
}

#[test]
fn a_small_change_leaves_an_optimum_where_it_is_among_equal_costs() {
    let mut builder = Builder::default();
    let outputs: Vec<_> = (0..60).map(|_| builder.continuous(0.0, 10.0)).collect();
    builder.charge(4.0 * outputs.iter().sum::<Expression>());
    builder.require(outputs.iter().sum::<Expression>().eq(302.0));
    let (mut program, mut lp) = (builder.finish(), Lp::resumable());
    let mut before = optimum(&mut lp, &program).values;
    for demand in [313.0, 324.0, 335.0] {
        program.rows[0] = Span::at(demand);
        let now = optimum(&mut lp, &program).values;
        let moved: f64 = now.iter().zip(&before).map(|(now, before)| (now - before).abs()).sum();
        assert!(moved < 11.001, "{moved} MW have moved for 11 MW more");
        before = now;
    }
}
