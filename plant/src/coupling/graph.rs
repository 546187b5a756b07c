//! The order in which coupled plants step.
//!
//! A graph library would not promise the order within a cycle, on which the results depend.

/// The strongly connected parts of a graph, each after all that feed it.
///
/// Within a cycle, plants keep the order in which they were given.
pub fn groups(count: usize, edges: &[(usize, usize)]) -> Vec<Vec<usize>> {
    let upstream_of = |node: usize| {
        let mut found = vec![false; count];
        let mut pending = vec![node];
        while let Some(next) = pending.pop() {
            if !std::mem::replace(&mut found[next], true) {
                pending.extend(edges.iter().filter(|it| it.1 == next).map(|it| it.0));
            }
        }
        found
    };
    let upstream: Vec<_> = (0..count).map(upstream_of).collect();
    let group_of = |node: usize| -> Vec<usize> {
        let is_peer = |&other: &usize| upstream[node][other] && upstream[other][node];
        (0..count).filter(is_peer).collect()
    };
    let mut groups: Vec<_> = (0..count).map(group_of).collect();
    // Whatever feeds a group has fewer plants upstream than it.
    groups.sort_by_key(|it| (upstream[it[0]].iter().filter(|&&is| is).count(), it[0]));
    groups.dedup();
    groups
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cycles_are_gathered_and_follow_what_feeds_them() {
        // 6 feeds the cycle 3, 4, 5, which feeds 1 and 2, which feed 0.
        let edges = [
            (6, 5),
            (5, 4),
            (4, 3),
            (3, 5),
            (4, 1),
            (3, 2),
            (1, 0),
            (2, 0),
        ];
        let expected = [vec![6], vec![3, 4, 5], vec![1], vec![2], vec![0]];
        assert_eq!(groups(7, &edges), expected);
    }
}
