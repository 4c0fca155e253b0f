//! Large lists of numbers.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use bytemuck::Pod;
use memmap2::MmapMut;

const HUGE_PAGE: usize = 2 << 20;

/// A list that starts as zeros, straight from the system.
pub(super) struct Pages<T> {
    map: MmapMut,
    length: usize,
    item: PhantomData<T>,
}

impl<T: Pod> Pages<T> {
    /// For a list of which little will be touched, since that is all that costs anything.
    pub(super) fn sparse(length: usize) -> Self {
        // Only a whole number of huge pages is aligned to one.
        let map = MmapMut::map_anon((length * size_of::<T>()).max(1).next_multiple_of(HUGE_PAGE));
        Self { map: map.expect("there is memory for a frame"), length, item: PhantomData }
    }

    /// For one that will be filled. A fault for every small page would cost as much as that work.
    pub(super) fn zeros(length: usize) -> Self {
        let pages = Self::sparse(length);
        // Without them, only time is lost.
        #[cfg(target_os = "linux")]
        let _ = pages.map.advise_range(memmap2::Advice::HugePage, 0, length * size_of::<T>() / HUGE_PAGE * HUGE_PAGE);
        pages
    }
}

impl<T: Pod> Deref for Pages<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        bytemuck::cast_slice(&self.map[..self.length * size_of::<T>()])
    }
}

impl<T: Pod> DerefMut for Pages<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        bytemuck::cast_slice_mut(&mut self.map[..self.length * size_of::<T>()])
    }
}
