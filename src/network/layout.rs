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

    /// The same synapses the other way round. A list keeps its order.
    pub fn transposed(&self) -> Self {
        let (mut pre, mut post) = (Vec::new(), Vec::new());
        let pairs = match self.pairs {
            Pairs::All { .. } => self.pairs.clone(),
            _ => {
                self.for_each(|_, source, target| {
                    pre.push(target as u32);
                    post.push(source as u32);
                });
                Pairs::Listed { pre, post }
            }
        };
        Self { sources: self.targets, targets: self.sources, pairs }
    }

    /// For each synapse, in the order of the slots, its place in that order in [`Self::transposed`].
    pub fn mirror(&self) -> Vec<u32> {
        let (Pairs::All { skips_self }, mut places) = (&self.pairs, Vec::new()) else {
            return (0..self.slots() as u32).collect();
        };
        let width = self.targets - usize::from(*skips_self);
        self.for_each(|_, pre, post| places.push((pre * width + post - usize::from(*skips_self && post > pre)) as u32));
        places
    }

    /// [`Self::for_each`] for one row of a matrix.
    #[inline]
    pub(super) fn each_in_row(&self, post: usize, skips_self: bool, visit: &mut impl FnMut(usize, usize, usize)) {
        let sources = (0..self.sources).filter(|&pre| !(skips_self && pre == post));
        sources.for_each(|pre| visit(post * self.sources + pre, pre, post));
    }

    /// Calls `visit` with the slot, source and target of each synapse, in the order of the slots.
    pub fn for_each(&self, mut visit: impl FnMut(usize, usize, usize)) {
        match &self.pairs {
            Pairs::All { skips_self } => {
                (0..self.targets).for_each(|post| self.each_in_row(post, *skips_self, &mut visit))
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
