//! The connected components of a graph.

use petgraph::unionfind::UnionFind;

/// By node, the first node that the `edges` connect it to.
pub fn first_connected(nodes: usize, edges: impl IntoIterator<Item = [usize; 2]>) -> Vec<usize> {
    let mut components = UnionFind::new(nodes);
    for [from, to] in edges {
        components.union(from, to);
    }
    let mut firsts = vec![None; nodes];
    let labels = components.into_labeling().into_iter().enumerate();
    labels.map(|(node, label)| *firsts[label].get_or_insert(node)).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn each_node_gets_the_first_of_its_component() {
        assert_eq!(super::first_connected(6, [[5, 3], [4, 2], [3, 1]]), [0, 1, 2, 1, 2, 1]);
    }
}
