//! Which buses a network's branches join, and which losses would part them.

/// Buses, and the branches in service between them.
#[derive(Debug)]
pub struct Graph {
    /// By bus, each branch with its far end.
    adjacent: Vec<Vec<(usize, usize)>>,
    /// The buses in the order of a depth-first walk, so that every subtree is one run.
    order: Vec<usize>,
    /// By bus. The largest island is the first.
    islands: Vec<usize>,
    /// Each branch that is on no loop, ascending, with the run of `order` beyond it.
    bridges: Vec<(usize, std::ops::Range<usize>)>,
}

impl Graph {
    /// `branches` come with their positions.
    pub fn new(buses: usize, branches: impl IntoIterator<Item = (usize, [usize; 2])>) -> Self {
        let mut adjacent = vec![Vec::new(); buses];
        for (branch, [from, to]) in branches {
            adjacent[from].push((branch, to));
            adjacent[to].push((branch, from));
        }
        let mut graph = Self { adjacent, order: Vec::new(), islands: vec![0; buses], bridges: Vec::new() };
        let (mut places, mut runs) = (vec![None; buses], Vec::new());
        for root in 0..buses {
            if places[root].is_none() {
                let first = graph.order.len();
                graph.walk(root, &mut places);
                runs.push(first..graph.order.len());
            }
        }
        runs.sort_by_key(|run| std::cmp::Reverse(run.len()));
        for (island, run) in runs.into_iter().enumerate() {
            graph.order[run].iter().for_each(|&bus| graph.islands[bus] = island);
        }
        graph.bridges.sort_by_key(|bridge| bridge.0);
        graph
    }

    /// Tarjan's walk: a branch is a bridge if nothing beyond it reaches back to an earlier bus.
    fn walk(&mut self, root: usize, places: &mut [Option<usize>]) {
        struct Visit {
            bus: usize,
            place: usize,
            by: Option<usize>,
            tried: usize,
            earliest: usize,
        }
        let enter = |order: &mut Vec<usize>, places: &mut [Option<usize>], bus: usize, by: Option<usize>| {
            let place = *places[bus].insert(order.len());
            order.push(bus);
            Visit { bus, place, by, tried: 0, earliest: place }
        };
        let mut path = vec![enter(&mut self.order, places, root, None)];
        while let Some(mut visit) = path.pop() {
            if let Some(&(branch, far)) = self.adjacent[visit.bus].get(visit.tried) {
                visit.tried += 1;
                if let Some(place) = places[far].filter(|_| visit.by != Some(branch)) {
                    visit.earliest = visit.earliest.min(place);
                }
                path.push(visit);
                if places[far].is_none() {
                    path.push(enter(&mut self.order, places, far, Some(branch)));
                }
            } else if let Some((parent, branch)) = path.last_mut().zip(visit.by) {
                parent.earliest = parent.earliest.min(visit.earliest);
                if visit.earliest == visit.place {
                    self.bridges.push((branch, visit.place..self.order.len()));
                }
            }
        }
    }

    /// By bus, its island. They are numbered by falling size.
    pub fn islands(&self) -> &[usize] {
        &self.islands
    }

    /// Whether the loss of these branches would part buses that are joined.
    pub fn splits(&self, lost: &[usize]) -> bool {
        match lost {
            [one] => self.bridge(*one).is_some(),
            _ => !self.cut_off(lost).is_empty(),
        }
    }

    /// The buses that the loss of these branches parts from the largest piece of their island, ascending.
    pub fn cut_off(&self, lost: &[usize]) -> Vec<usize> {
        if let [one] = lost {
            let Some(beyond) = self.bridge(*one) else { return Vec::new() };
            // In a network of one island, a run of at most half the buses is the smaller side.
            if 2 * beyond.len() <= self.order.len() && self.islands.iter().all(|&island| island == 0) {
                let mut buses = beyond.to_vec();
                buses.sort_unstable();
                return buses;
            }
        }
        let kept = self.adjacent.iter().enumerate().flat_map(|(near, branches)| {
            let onward = branches.iter().filter(move |(branch, far)| near < *far && !lost.contains(branch));
            onward.map(move |&(branch, far)| (branch, [near, far]))
        });
        let pieces = Self::new(self.order.len(), kept).islands;
        let mut largest = vec![usize::MAX; pieces.len()];
        self.islands.iter().zip(&pieces).for_each(|(&island, &piece)| largest[island] = largest[island].min(piece));
        (0..pieces.len()).filter(|&bus| pieces[bus] != largest[self.islands[bus]]).collect()
    }

    fn bridge(&self, branch: usize) -> Option<&[usize]> {
        let at = self.bridges.binary_search_by_key(&branch, |bridge| bridge.0).ok()?;
        Some(&self.order[self.bridges[at].1.clone()])
    }
}

#[cfg(test)]
mod tests {
    use super::Graph;

    /// A spur 0-1, a triangle 1-2-3, a double line 3-4, and a pair 5-6 by itself.
    fn graph() -> Graph {
        Graph::new(7, [[0, 1], [1, 2], [2, 3], [3, 1], [3, 4], [4, 3], [5, 6]].into_iter().enumerate())
    }

    #[test]
    fn the_largest_island_is_the_first() {
        assert_eq!(graph().islands(), [0, 0, 0, 0, 0, 1, 1]);
    }

    #[test]
    fn only_branches_on_no_loop_split_the_network_alone() {
        let splitting: Vec<usize> = (0..7).filter(|&branch| graph().splits(&[branch])).collect();
        assert_eq!(splitting, [0, 6]);
    }

    #[test]
    fn the_smaller_side_is_what_is_cut_off() {
        assert_eq!(graph().cut_off(&[0]), [0]);
        assert_eq!(graph().cut_off(&[4, 5]), [4]);
        assert_eq!(graph().cut_off(&[1, 3]), [0, 1]);
        assert!(!graph().splits(&[1, 4]));
    }
}
