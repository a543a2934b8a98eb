//! The sets of entries that are zero or non-zero together.

pub(crate) struct Groups {
    /// All entries, group by group.
    entries: Vec<usize>,
    /// Where each group starts among them, and where the last ends.
    starts: Vec<usize>,
}

impl Groups {
    /// With no `labels`, each of the `count` entries is a group. Groups are in the order of their
    /// first entries, so that no answer depends on the labels' values.
    pub fn new(labels: Option<&[usize]>, count: usize) -> Self {
        let mut entries = Vec::from_iter(0..count);
        let Some(labels) = labels else {
            return Self { entries, starts: Vec::from_iter(0..=count) };
        };
        entries.sort_by_key(|&k| labels[k]);
        let mut groups = Vec::from_iter(entries.chunk_by(|&a, &b| labels[a] == labels[b]));
        groups.sort_by_key(|group| group[0]);
        let mut starts = vec![0];
        groups.iter().for_each(|group| starts.push(starts[starts.len() - 1] + group.len()));
        Self { entries: groups.concat(), starts }
    }

    pub fn iter(&self) -> impl Iterator<Item = &[usize]> {
        self.starts.windows(2).map(|ends| &self.entries[ends[0]..ends[1]])
    }
}
