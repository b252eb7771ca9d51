//! A row-major matrix of `f32`, and products of it that give the same bits on any number of threads.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use rayon::prelude::*;

use super::cache;

/// Products are cut into tiles of this many columns, whatever the number of threads. It is a multiple of
/// the 24 that the library takes at a time with AVX2. The last tile may be wider.
const TILE: usize = 192;
const LAST_TILE: usize = 256;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Matrix {
    pub rows: usize,
    pub columns: usize,
    pub values: Vec<f32>,
}

impl Matrix {
    pub fn zeros(rows: usize, columns: usize) -> Self {
        Self { rows, columns, values: vec![0.0; rows * columns] }
    }

    pub fn from_fn(rows: usize, columns: usize, mut value: impl FnMut(usize, usize) -> f32) -> Self {
        let mut values = Vec::with_capacity(rows * columns);
        (0..rows).for_each(|row| values.extend((0..columns).map(|column| value(row, column))));
        Self { rows, columns, values }
    }

    pub fn identity(size: usize) -> Self {
        Self::from_fn(size, size, |row, column| f32::from(row == column))
    }

    #[inline]
    pub fn row(&self, row: usize) -> &[f32] {
        &self.values[row * self.columns..][..self.columns]
    }

    #[inline]
    pub fn row_mut(&mut self, row: usize) -> &mut [f32] {
        &mut self.values[row * self.columns..][..self.columns]
    }

    #[inline]
    pub fn at(&self, row: usize, column: usize) -> f32 {
        self.values[row * self.columns + column]
    }

    pub fn iter_rows(&self) -> impl ExactSizeIterator<Item = &[f32]> {
        (0..self.rows).map(|row| self.row(row))
    }

    pub fn view(&self) -> MatRef<'_, f32> {
        MatRef::from_row_major_slice(&self.values, self.rows, self.columns)
    }

    pub fn view_mut(&mut self) -> MatMut<'_, f32> {
        MatMut::from_row_major_slice_mut(&mut self.values, self.rows, self.columns)
    }

    pub fn transposed(&self) -> Self {
        Self { rows: self.columns, columns: self.rows, values: self.by_column(&[], |entry| self.values[entry]) }
    }

    /// What `value` makes of each place in `values`, column after column. It may read that place in `beside` too.
    pub fn by_column<T: Copy + Default + Send>(&self, beside: &[f32], value: impl Fn(usize) -> T + Sync) -> Vec<T> {
        let (rows, columns, mut all) = (self.rows, self.columns, vec![T::default(); self.values.len()]);
        // Through a square tile, so that each cache line is fetched once. The next tile's are asked for meanwhile.
        const EDGE: usize = 16;
        all.par_chunks_mut((EDGE * rows).max(1)).with_min_len(16).enumerate().for_each(|(band, out)| {
            let (mut tile, width) = ([[T::default(); EDGE]; EDGE], out.len() / rows);
            for top in (0..rows).step_by(EDGE) {
                for (first, line) in (top..rows).map(|row| row * columns + band * EDGE).zip(&mut tile) {
                    cache::later(&self.values, first + EDGE * columns + width - 1);
                    cache::later(beside, first + EDGE * columns + width - 1);
                    (first..).zip(&mut line[..width]).for_each(|(entry, kept)| *kept = value(entry));
                }
                for (column, out) in (0..EDGE).zip(out.chunks_mut(rows)) {
                    cache::later(out, top + 2 * EDGE);
                    cache::later(out, top + 2 * EDGE + EDGE / 2);
                    out[top..].iter_mut().zip(&tile).for_each(|(out, line)| *out = line[column]);
                }
            }
        });
        all
    }

    pub fn product(a: MatRef<f32>, b: MatRef<f32>) -> Self {
        let mut product = Self::zeros(a.nrows(), b.ncols());
        product.multiply(Accum::Replace, a, b);
        product
    }

    /// Replaces the matrix by `a * b`, or adds that to it.
    pub fn multiply(&mut self, mode: Accum, a: MatRef<f32>, b: MatRef<f32>) {
        let (mut rest, mut tiles) = (self.view_mut(), Vec::new());
        while rest.ncols() > 0 {
            let (start, width) =
                (b.ncols() - rest.ncols(), if rest.ncols() <= LAST_TILE { rest.ncols() } else { TILE });
            let (tile, after) = rest.split_at_col_mut(width);
            tiles.push((tile, b.subcols(start, width)));
            rest = after;
        }
        tiles.into_par_iter().for_each(|(tile, b)| matmul(tile, mode, a, b, 1.0, Par::Seq));
    }
}
