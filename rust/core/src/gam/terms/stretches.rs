//! Finding which stretch between an axis's nodes each of many values lies in.

use super::Axis;

/// The equal cells that a search starts from. Few then hold more than one node.
const CELLS: usize = 512;
/// A logarithm of the last node can differ in its last bit on another machine.
const LAST_BIT: f64 = 5e-16;

/// The nearest whole number, for a value from 0 to 2^32. Unlike a cast, it is vectorised.
#[inline(always)]
pub(in crate::gam) fn whole(value: f64) -> u32 {
    (value + (1u64 << 52) as f64).to_bits() as u32
}

/// An axis's stretches. The first is all that lies below the nodes, and the last all above.
#[derive(Debug)]
pub(super) struct Stretches {
    pub input: usize,
    /// The first and last nodes, if the curve repeats.
    cycle: Option<(f64, f64)>,
    /// Each stretch's first node, and the least value that is past the stretch.
    spans: Vec<[f64; 2]>,
    /// For each cell, the end of the first stretch that reaches it, and that stretch.
    starts: Box<[(f64, u32); CELLS]>,
    /// Where the cells start, and how many there are in a unit.
    grid: (f64, f64),
}

impl Stretches {
    pub fn new(axis: &Axis) -> Self {
        let (nodes, last) = (&axis.nodes, axis.nodes.len() - 1);
        let mut spans = vec![[0.0, nodes[0] - LAST_BIT * nodes[0].abs()]];
        spans.extend(nodes.windows(2).map(|pair| [pair[0], pair[1]]));
        spans[last][1] = (nodes[last] + LAST_BIT * nodes[last].abs()).next_up();
        spans.push([0.0, f64::NAN]);
        // The cells cover the inner nodes, so that an outlier cannot crowd those into one.
        let (low, high) = (nodes[last / 16], nodes[last - last / 16]);
        let grid = (low - 0.25 * (high - low), CELLS as f64 / (1.5 * (high - low)));
        let (mut starts, mut filled) = (Box::new([(f64::NAN, last as u32 + 1); CELLS]), 0);
        for (stretch, &[_, end]) in (0..).zip(&spans[..=last]) {
            let reach = cell_of(end, grid) as usize + 1;
            starts[filled..reach].fill((end, stretch));
            filled = reach;
        }
        let cycle = axis.is_cyclic.then(|| (nodes[0], nodes[last]));
        Self { input: axis.input, cycle, spans, starts, grid }
    }

    pub fn len(&self) -> usize {
        self.spans.len()
    }

    pub fn is_cyclic(&self) -> bool {
        self.cycle.is_some()
    }

    /// Each stretch's first node.
    pub fn origins(&self) -> impl Iterator<Item = f64> {
        self.spans.iter().map(|span| span[0])
    }

    /// Writes each value's stretch, and how far it is past that one's first node.
    #[inline(always)]
    pub fn locate(&self, values: &[f64], stretches: &mut [u32], offsets: &mut [f64]) {
        match self.cycle {
            None => offsets.copy_from_slice(values),
            Some((first, last)) => {
                let period = last - first;
                for (wrapped, x) in offsets.iter_mut().zip(values) {
                    let inside = x - period * ((x - first) / period).floor();
                    *wrapped = if inside < first { first } else { inside };
                    *wrapped = if inside > last { last } else { *wrapped };
                }
            }
        }
        let (grid, starts, spans) = (self.grid, &*self.starts, self.spans.as_slice());
        stretches.iter_mut().zip(&*offsets).for_each(|(cell, &x)| *cell = cell_of(x, grid));
        for (place, x) in stretches.iter_mut().zip(offsets) {
            let (end, first) = starts[*place as usize % CELLS];
            let mut stretch = first as usize + usize::from(*x >= end);
            while *x >= spans[stretch][1] {
                stretch += 1;
            }
            (*place, *x) = (stretch as u32, *x - spans[stretch][0]);
        }
    }
}

#[inline(always)]
fn cell_of(x: f64, (start, scale): (f64, f64)) -> u32 {
    const LAST: f64 = (CELLS - 1) as f64;
    let place = (x - start) * scale;
    let place = if place > 0.0 { place } else { 0.0 };
    whole(if place < LAST { place } else { LAST })
}
