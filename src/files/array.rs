//! Numeric arrays from `.npy` files.

use std::io::{BufReader, Read};
use std::path::Path;

use npyz::{DType, NpyFile, Order, TypeChar};

use crate::Result;
use crate::error::InFile;
use crate::matrix::Matrix;

/// The most values in one array.
const MAX_VALUES: u64 = 2_000_000_000;

/// Whether the name is that of a file of arrays, not of a table in text.
pub fn is_binary(path: &Path) -> bool {
    super::extension(path) == "npy"
}

/// Reads a matrix of finite numbers.
pub fn read_matrix(path: &Path) -> Result<Matrix> {
    let file = std::fs::File::open(path).in_file(path)?;
    let bytes = file.metadata().in_file(path)?.len();
    let npy =
        NpyFile::new(BufReader::new(file)).map_err(|cause| format!("not a NumPy array: {cause}")).in_file(path)?;
    let &[rows, columns] = npy.shape() else {
        return Err(format!("the array has the shape {:?}; a matrix has one sample per row", npy.shape()))
            .in_file(path);
    };
    if rows.saturating_mul(columns) > MAX_VALUES.min(bytes) {
        return Err(format!("the file is too short for {rows} × {columns} values")).in_file(path);
    }
    let (rows, columns, order) = (rows as usize, columns as usize, npy.order());
    let values = values(npy).in_file(path)?;
    let matrix = match order {
        Order::C => Matrix { rows, columns, values },
        Order::Fortran => Matrix { rows: columns, columns: rows, values }.transposed(),
    };
    match matrix.values.iter().position(|value| !value.is_finite()) {
        Some(at) => {
            Err(format!("row {}, column {} is {} (counted from 0)", at / columns, at % columns, matrix.values[at]))
                .in_file(path)
        }
        None => Ok(matrix),
    }
}

fn values(npy: NpyFile<impl Read>) -> std::io::Result<Vec<f32>> {
    macro_rules! read {
        ($type:ty) => {
            npy.data::<$type>().map_err(std::io::Error::other)?.map(|value| value.map(|v| v as f32)).collect()
        };
    }
    let dtype = npy.dtype();
    let plain = if let DType::Plain(plain) = &dtype { Some((plain.type_char(), plain.size_field())) } else { None };
    match plain {
        Some((TypeChar::Float, 4)) => read!(f32),
        Some((TypeChar::Float, 8)) => read!(f64),
        Some((TypeChar::Int, 1)) => read!(i8),
        Some((TypeChar::Int, 2)) => read!(i16),
        Some((TypeChar::Int, 4)) => read!(i32),
        Some((TypeChar::Int, 8)) => read!(i64),
        Some((TypeChar::Uint, 1)) => read!(u8),
        Some((TypeChar::Uint, 2)) => read!(u16),
        Some((TypeChar::Uint, 4)) => read!(u32),
        Some((TypeChar::Uint, 8)) => read!(u64),
        _ => Err(std::io::Error::other(format!("the type {} holds no real numbers", dtype.descr()))),
    }
}
