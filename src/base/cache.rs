//! Asks for memory before it is needed. An index out of range does no harm.

use branches::prefetch_read_data;

/// For one of a few values that are about to be read.
#[inline(always)]
pub fn soon<T>(values: &[T], index: usize) {
    prefetch_read_data::<_, 0>(values.as_ptr().wrapping_add(index));
}

/// For one of many. It only comes as far as the second cache, which can wait for more lines at once than the first.
#[inline(always)]
pub fn later<T>(values: &[T], index: usize) {
    later_at(values.as_ptr().wrapping_add(index));
}

/// The same by address, for values that are being written meanwhile.
#[inline(always)]
pub fn later_at<T>(address: *const T) {
    prefetch_read_data::<_, 1>(address);
}

/// [`soon`] for all of these.
#[inline(always)]
pub fn all_soon<T>(values: &[T]) {
    all::<T, 0>(values);
}

/// [`later`] for all of these.
#[inline(always)]
pub fn all_later<T>(values: &[T]) {
    all::<T, 1>(values);
}

#[inline(always)]
fn all<T, const CACHE: i32>(values: &[T]) {
    const LINE: usize = 64;
    let (first, mut offset) = (values.as_ptr().cast::<u8>(), 0);
    while offset < size_of_val(values) + first.addr() % LINE {
        prefetch_read_data::<_, CACHE>(first.wrapping_add(offset));
        offset += LINE;
    }
}
