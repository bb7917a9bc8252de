//! Planning how the window of `product` moves: which points share a step, and which pools change.

use std::ops::Range;

use super::reach::can_fit;
use super::sweep::{Frame, Sweep, Window};
use crate::local::Lanes;
use crate::local::kernel::Kernel;
use crate::numeric::sorted::Sieve;

/// A plan ends after about so many changes, which bounds the waste if the window fails on the way.
const LONGEST_PLAN: usize = 256;
/// Points share a step while there are at most so many changes for each.
const MOST_PER_POINT: usize = 6;

/// A pool whose polynomial does not hold throughout a step.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Change {
    /// A point at which the polynomial holds.
    pub point: f64,
    pub pool: u32,
    /// Whether `pool` is a position among the arrivals, and not the pool's number.
    pub is_arrival: bool,
    /// 1 if the polynomial joins the window's sums, -1 if it leaves them, and otherwise 0.
    pub sign: i8,
    /// Set on the second change of a passed pool, which is to be weighed only once.
    pub is_repeat: bool,
}

/// Consecutive points of one group of a batch.
#[derive(Debug)]
pub(super) struct Step {
    pub points: Range<usize>,
    pub changes: Range<usize>,
}

#[derive(Debug, Default)]
pub(super) struct Plan {
    pub steps: Vec<Step>,
    pub changes: Sieve<Change>,
    /// Whether few pools have been changing from point to point.
    pub is_dense: bool,
}

impl Sweep<'_> {
    /// Plans one or more steps within the window's frame, from the point `index` on, and moves the
    /// window's point to the end of them.
    #[inline(never)]
    pub fn plan(
        &self,
        window: &mut Window,
        plan: &mut Plan,
        points: &[f64],
        mut index: usize,
        is_fresh: bool,
    ) {
        let Frame { origin, radius } = window.frame;
        plan.steps.clear();
        plan.changes.clear();
        loop {
            let (first, done) = (points[index], plan.changes.kept().len());
            let group =
                &points[index + 1..points.len().min((index + 1).next_multiple_of(Lanes::COUNT))];
            let is_shared = |&point: &f64| {
                if plan.is_dense { point - origin <= radius } else { point == first }
            };
            let count = 1 + match group.last().is_none_or(is_shared) {
                true => group.len(),
                false => group.partition_point(is_shared),
            };
            let last = points[index + count - 1];
            if self.product.kernel != Kernel::Gaussian && last > window.point {
                self.find_changes(window, [first, last], &mut plan.changes);
            }
            let changes = done..plan.changes.kept().len();
            // A fresh window has seen no changes at its own point, however sparse the points are.
            if !(is_fresh && last == window.point) {
                plan.is_dense = changes.len() <= MOST_PER_POINT * count + 2;
            }
            // A checkpoint may be nearer to the next point.
            let may_go_on = changes.end < LONGEST_PLAN
                && (plan.is_dense || self.product.checkpoints.is_empty());
            plan.steps.push(Step { points: index..index + count, changes });
            (window.point, index) = (last, index + count);
            if !(may_go_on && points.get(index).is_some_and(|next| next - origin <= radius)) {
                return;
            }
        }
    }

    /// The next pool to enter, the next to leave, and the next person to be passed, after a point.
    pub fn positions(&self, point: f64) -> [usize; 3] {
        let (product, bandwidth) = (self.product, self.bandwidth);
        [
            product.arrivals.highest.partition_point(|highest| highest - point < bandwidth),
            product.extents.lowest.partition_point(|lowest| point - lowest >= bandwidth),
            match product.kernel.has_two_sides() {
                true => product.sample.x.partition_point(|&x| x <= point),
                false => product.sample.x.len(),
            },
        ]
    }

    #[inline(always)]
    fn find_changes(
        &self,
        window: &mut Window,
        [first, last]: [f64; 2],
        changes: &mut Sieve<Change>,
    ) {
        let (product, bandwidth, before) = (self.product, self.bandwidth, window.point);
        let (extents, arrivals, sample) = (&product.extents, &product.arrivals, &product.sample);
        let [entered, left, passed] = window.next;
        let leaving = |pool| Change { point: before, pool, sign: -1, ..Change::default() };

        let ends = arrivals.lowest[entered..].iter().zip(&arrivals.highest[entered..]);
        let entering = ends.take_while(|&(_, highest)| highest - last < bandwidth);
        window.next[0] +=
            changes.sift((entered as u32..).zip(entering).map(|(pool, (lowest, highest))| {
                let sign = i8::from(last - lowest < bandwidth);
                // Any other pool is within the window at none of the step's points.
                let is_met = (first - lowest < bandwidth) & can_fit(*lowest, *highest, bandwidth);
                (Change { point: last, pool, is_arrival: true, sign, is_repeat: false }, is_met)
            }));

        let ends = extents.lowest[left..].iter().zip(&extents.highest[left..]);
        let behind = ends.take_while(|&(lowest, _)| last - lowest >= bandwidth);
        window.next[1] += changes.sift(
            (left as u32..)
                .zip(behind)
                .map(|(pool, (_, highest))| (leaving(pool), highest - before < bandwidth)),
        );

        // A pool's polynomial changes when the point passes one of its members.
        for person in (passed..sample.x.len()).take_while(|&person| sample.x[person] <= last) {
            let pool = sample.pool_of[person];
            window.next[2] += 1;
            if extents.is_within(pool as usize, before, bandwidth)
                && extents.is_within(pool as usize, last, bandwidth)
                && sample.people_of(pool as usize).find(|&mate| mate >= passed) == Some(person)
            {
                let again = Change { point: last, sign: 1, is_repeat: true, ..leaving(pool) };
                changes.sift([(leaving(pool), true), (again, true)].into_iter());
            }
        }
    }
}
