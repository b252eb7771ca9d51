//! Which neurons a projection's synapses join, and where each one's values are kept.

#[derive(Clone, Debug, PartialEq)]
pub enum Pairs {
    /// A `[post, pre]` matrix. With `skips_self`, its diagonal is no synapse and holds 0.
    All { skips_self: bool },
    /// In the order given.
    Listed { pre: Vec<u32>, post: Vec<u32> },
    /// Sorted by source, with where each source's synapses start.
    BySource { starts: Vec<usize>, post: Vec<u32> },
}

#[derive(Clone, Debug, PartialEq)]
pub struct Layout {
    pub sources: usize,
    pub targets: usize,
    pub pairs: Pairs,
}

impl Layout {
    /// The shape of an array with a slot for each synapse.
    pub fn shape(&self) -> Vec<usize> {
        match &self.pairs {
            Pairs::All { .. } => vec![self.targets, self.sources],
            Pairs::Listed { post, .. } | Pairs::BySource { post, .. } => vec![post.len()],
        }
    }

    pub fn slots(&self) -> usize {
        self.shape().iter().product()
    }

    pub fn synapses(&self) -> usize {
        self.slots() - if self.pairs == (Pairs::All { skips_self: true }) { self.targets } else { 0 }
    }

    /// Calls `visit` with the slot, source and target of each synapse, in the order of the slots.
    pub fn for_each(&self, mut visit: impl FnMut(usize, usize, usize)) {
        match &self.pairs {
            Pairs::All { skips_self } => {
                for post in 0..self.targets {
                    let sources = (0..self.sources).filter(|&pre| !(*skips_self && pre == post));
                    sources.for_each(|pre| visit(post * self.sources + pre, pre, post));
                }
            }
            Pairs::BySource { starts, post } => {
                for (pre, slots) in starts.windows(2).enumerate() {
                    (slots[0]..slots[1]).for_each(|slot| visit(slot, pre, post[slot] as usize));
                }
            }
            Pairs::Listed { pre, post } => {
                pre.iter().zip(post).enumerate().for_each(|(slot, (&i, &j))| visit(slot, i as usize, j as usize));
            }
        }
    }
}
