//! Zeroed storage that starts on a cache line.

use bytemuck::Pod;
use memmap2::MmapMut;
use std::ops::{Deref, DerefMut, Range};

const CACHE_LINE: usize = 64;
const HUGE_PAGE: usize = 2 << 20;

pub(crate) enum Buffer<T> {
    Heap(Vec<T>, Range<usize>),
    /// Large buffers ask for huge pages, and go back to the system as soon as they are dropped.
    Mapped(MmapMut),
}

impl<T: Pod> Buffer<T> {
    pub fn zeroed(len: usize) -> Self {
        let bytes = len.saturating_mul(size_of::<T>());
        if bytes >= 2 * HUGE_PAGE
            && let Ok(map) = MmapMut::map_anon(bytes)
        {
            // Only advice: without huge pages the buffer is slower, and no less correct.
            #[cfg(target_os = "linux")]
            let _ = map.advise(memmap2::Advice::HugePage);
            return Self::Mapped(map);
        }
        let values: Vec<T> = vec![T::zeroed(); len + CACHE_LINE / size_of::<T>()];
        let start = values.as_ptr().addr().wrapping_neg() % CACHE_LINE / size_of::<T>();
        Self::Heap(values, start..start + len)
    }
}

impl<T: Pod> Deref for Buffer<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        match self {
            Self::Heap(values, range) => &values[range.clone()],
            Self::Mapped(map) => bytemuck::cast_slice(map),
        }
    }
}

impl<T: Pod> DerefMut for Buffer<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        match self {
            Self::Heap(values, range) => &mut values[range.clone()],
            Self::Mapped(map) => bytemuck::cast_slice_mut(map),
        }
    }
}
