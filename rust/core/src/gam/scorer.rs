//! A model's mean in many rows, straight from the columns as their owner stores them.
//!
//! It settles the rows that need no message, and lists the others for the caller's checks.

use std::ops::Range;
use std::str::FromStr;
use std::sync::Mutex;

use super::link::Link;
use super::terms::{Compiled, PIECE, Predictor, Scratch, TASK, whole};
use crate::error::{Error, Result, ensure, parse};
use crate::numeric::runtime::Runtime;
use crate::numeric::simd::*;

/// A column of any numeric type, with a value for every row or one for all.
#[derive(Debug, Clone, Copy)]
#[expect(missing_docs)]
pub enum Numbers<'a> {
    F64(&'a [f64]),
    F32(&'a [f32]),
    I64(&'a [i64]),
    I32(&'a [i32]),
    I16(&'a [i16]),
    I8(&'a [i8]),
}

macro_rules! with_slice {
    ($numbers:expr, $slice:ident => $body:expr) => {
        match $numbers {
            Numbers::F64($slice) => $body,
            Numbers::F32($slice) => $body,
            Numbers::I64($slice) => $body,
            Numbers::I32($slice) => $body,
            Numbers::I16($slice) => $body,
            Numbers::I8($slice) => $body,
        }
    };
}

impl Numbers<'_> {
    fn len(self) -> usize {
        with_slice!(self, all => all.len())
    }

    /// The first row that has each of the positions under `count`, or -1 if none has.
    pub fn first_rows(self, count: usize) -> Vec<i64> {
        let (mut firsts, mut unseen) = (vec![-1; count], count);
        with_slice!(self, all => for (row, &code) in (0..).zip(all) {
            if let Some(first @ -1) = firsts.get_mut(code as usize) {
                (*first, unseen) = (row, unseen - 1);
                if unseen == 0 {
                    break;
                }
            }
        });
        firsts
    }
}

/// One column of the rows to score.
#[derive(Debug, Clone, Copy)]
pub struct Column<'a> {
    /// Its values, or as integers their positions in `listed`.
    pub numbers: Numbers<'a>,
    /// If there is such a list, any position outside it is a missing value.
    pub listed: Option<&'a [f64]>,
}

impl Column<'_> {
    #[inline(always)]
    #[expect(clippy::unnecessary_cast)]
    fn load(&self, rows: Range<usize>, out: &mut [f64]) {
        let is_shared = self.numbers.len() == 1;
        let rows = if is_shared { 0..1 } else { rows };
        with_slice!(self.numbers, all => {
            let pairs = out.iter_mut().zip(&all[rows]);
            match self.listed {
                None => pairs.for_each(|(out, &value)| *out = value as f64),
                Some(listed) => pairs.for_each(|(out, &place)| {
                    *out = *listed.get(place as usize).unwrap_or(&f64::NAN);
                }),
            }
        });
        if is_shared {
            out.fill(out[0]);
        }
    }
}

/// What becomes of a column's values. Each pair is a range with its ends.
#[derive(Debug, Clone, Copy)]
pub struct Bounds {
    /// Values are first moved into this.
    pub clipped: (f64, f64),
    /// In this they need no check.
    pub usual: (f64, f64),
    /// Outside this they are missing. Between the two, the row is unsettled.
    pub near: (f64, f64),
}

/// What a formula may apply to a column.
#[derive(Debug, Clone, Copy)]
pub struct Function(fn(f64) -> f64);

impl FromStr for Function {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let known = [
            ("log", Self(f64::ln)),
            ("log2", Self(f64::log2)),
            ("log10", Self(f64::log10)),
            ("sqrt", Self(f64::sqrt)),
        ];
        parse("function", name, &known)
    }
}

/// Something for each combination of some columns' levels. The last column varies fastest.
#[derive(Debug, Clone)]
pub struct ByGroup {
    /// Each column's position, and its number of codes. Those start at -1, for a new level.
    pub columns: Vec<(usize, u32)>,
    /// What is added to the predictor. NaN leaves the row unsettled.
    pub shifts: Vec<f64>,
    /// A column of numbers, and the range outside which it leaves the row unsettled.
    pub ranges: Option<(usize, Vec<(f64, f64)>)>,
}

/// All that scoring needs besides the blocks.
#[derive(Debug, Clone)]
pub struct Plan {
    /// For each column, unless it holds levels.
    pub bounds: Vec<Option<Bounds>>,
    /// For each input of the model that is given: its column, and any function of that.
    pub inputs: Vec<Option<(usize, Option<Function>)>>,
    /// Random effects, and the checks that depend on a row's group.
    pub groups: Vec<ByGroup>,
    /// What is added to every predictor.
    pub offset: f64,
    /// That of the random effects which are integrated over in every row.
    pub variance: f64,
    /// What takes the predictor to the result.
    pub link: Link,
}

/// A model, ready to score.
#[derive(Debug)]
pub struct Scorer {
    compiled: Compiled,
    plan: Plan,
}

impl Scorer {
    /// Compiles some blocks, all of whose inputs the plan must give.
    pub fn new(
        predictor: &Predictor,
        blocks: &[usize],
        coefficients: &[f64],
        plan: Plan,
    ) -> Result<Self> {
        let count = plan.bounds.len();
        let is_sound = |ByGroup { columns, shifts, ranges }: &ByGroup| {
            let size = columns.iter().try_fold(1u32, |size, each| size.checked_mul(each.1));
            size.is_some_and(|size| size > 0 && size as usize == shifts.len())
                && columns.iter().all(|each| each.0 < count)
                && ranges
                    .as_ref()
                    .is_none_or(|(at, ends)| *at < count && ends.len() == shifts.len())
        };
        ensure(
            plan.inputs.iter().flatten().all(|input| input.0 < count)
                && plan.groups.iter().all(is_sound),
            "The scorer's plan is malformed.",
        )?;
        let one_row: Vec<&[f64]> =
            plan.inputs.iter().map(|input| &[0.0][..usize::from(input.is_some())]).collect();
        Ok(Self { compiled: predictor.compile(blocks, &one_row, 1, coefficients)?, plan })
    }

    /// Writes each row's result, and returns the unsettled rows in order. Theirs mean nothing.
    pub fn score(
        &self,
        columns: &[Column],
        out: &mut [f64],
        runtime: Runtime,
    ) -> Result<Vec<usize>> {
        let fits = |column: &Column| [1, out.len()].contains(&column.numbers.len());
        ensure(
            columns.len() == self.plan.bounds.len() && columns.iter().all(fits),
            "Each column needs a value in every row.",
        )?;
        let unsettled = Mutex::new(Vec::new());
        runtime.for_pieces(out, TASK, |start, out| {
            let (mut scratch, mut own) = (Scratch::new(), Vec::new());
            let mut loaded =
                vec![0.0; (columns.len() + self.plan.inputs.len()) * out.len().min(PIECE)];
            for (first, out) in (start..).step_by(PIECE).zip(out.chunks_mut(PIECE)) {
                let mut leave = |row: usize| own.push(first + row);
                self.piece(columns, first, &mut loaded, &mut scratch, &mut leave, out);
            }
            unsettled.lock().expect("no thread panics with the lock").append(&mut own);
            Ok(())
        })?;
        let mut unsettled = unsettled.into_inner().expect("no thread panics with the lock");
        unsettled.sort();
        unsettled.dedup();
        Ok(unsettled)
    }

    fn piece(
        &self,
        columns: &[Column],
        first: usize,
        loaded: &mut [f64],
        scratch: &mut Scratch,
        leave: &mut dyn FnMut(usize),
        out: &mut [f64],
    ) {
        let (rows, plan) = (out.len(), &self.plan);
        let (given, derived) = loaded.split_at_mut(columns.len() * rows);
        with_simd!(_simd => {
            for ((column, bounds), own) in columns.iter().zip(&plan.bounds).zip(given.chunks_mut(rows)) {
                column.load(first..first + rows, own);
                if let Some(bounds) = bounds {
                    bounds.apply(own, leave);
                }
            }
        });
        let column = |place: usize| &given[place * rows..][..rows];
        for (input, own) in plan.inputs.iter().zip(derived.chunks_mut(rows)) {
            if let Some((place, Some(Function(apply)))) = input {
                own.iter_mut().zip(column(*place)).for_each(|(own, &value)| *own = apply(value));
            }
        }
        let input = |place: usize| match plan.inputs[place] {
            Some((own, None)) => column(own),
            _ => &derived[place * rows..][..rows],
        };
        self.compiled.evaluate(&input, scratch, out);
        out.iter_mut().for_each(|eta| *eta += plan.offset);
        plan.groups.iter().for_each(|groups| groups.apply(&column, leave, out));
        if plan.variance > 0.0 {
            out.iter_mut().for_each(|eta| *eta = plan.link.integrated(*eta, plan.variance)[0]);
        } else {
            plan.link.means(out);
        }
    }
}

impl Bounds {
    #[inline(always)]
    fn apply(&self, values: &mut [f64], leave: &mut dyn FnMut(usize)) {
        const RUN: usize = 32;
        let is_outside = |x: f64, (low, high): (f64, f64)| (x < low) | (x > high);
        let Self { clipped: (low, high), usual, near } = *self;
        for (first, run) in (0..).step_by(RUN).zip(values.chunks_mut(RUN)) {
            if !run.iter().fold(false, |any, &x| any | is_outside(x, usual)) {
                continue;
            }
            for (row, x) in (first..).zip(run).filter(|(_, x)| is_outside(**x, usual)) {
                *x = x.max(low).min(high);
                if is_outside(*x, near) {
                    *x = f64::NAN;
                } else if is_outside(*x, usual) {
                    leave(row);
                }
            }
        }
    }
}

impl ByGroup {
    fn apply<'a>(
        &self,
        column: &dyn Fn(usize) -> &'a [f64],
        leave: &mut dyn FnMut(usize),
        etas: &mut [f64],
    ) {
        let (mut groups, mut is_missing) = ([0; PIECE], [false; PIECE]);
        for &(place, count) in &self.columns {
            for ((group, missing), code) in
                groups.iter_mut().zip(&mut is_missing).zip(column(place))
            {
                *group = *group * count + whole(code + 1.0).min(count - 1);
                *missing |= code.is_nan();
            }
        }
        let ranges = self.ranges.as_ref().map(|(place, ends)| (column(*place), ends));
        for (row, ((eta, group), is_missing)) in
            etas.iter_mut().zip(groups).zip(is_missing).enumerate()
        {
            let shift = self.shifts[group as usize];
            let is_beyond = ranges.is_some_and(|(x, ends)| {
                (x[row] < ends[group as usize].0) | (x[row] > ends[group as usize].1)
            });
            *eta += if is_missing { f64::NAN } else { shift };
            if !is_missing && (shift.is_nan() || is_beyond) {
                leave(row);
            }
        }
    }
}
