//! Buffers that are used again and again. The system takes longer to hand out fresh memory than we
//! take to fill it, and judging a long capture needs a dozen copies of a channel, one after another.

use std::{borrow::Cow, ops::Deref, sync::Mutex};

/// A shorter buffer is not worth keeping.
const LONG: usize = 1 << 20;

#[derive(Default)]
pub(super) struct Buffers(Mutex<Vec<Vec<f32>>>);

impl Buffers {
    /// `length` samples, each of which `fill` must write.
    pub(super) fn filled(&self, length: usize, fill: impl FnOnce(&mut [f32])) -> Samples<'_> {
        let home = (length >= LONG).then_some(self);
        let spare = home.and_then(|home| home.0.lock().ok()?.pop()).filter(|spare| spare.len() >= length);
        let mut buffer = spare.unwrap_or_else(|| vec![0.0; length]);
        fill(&mut buffer[..length]);
        Samples { buffer: buffer.into(), length, home }
    }
}

/// Samples that are borrowed, owned, or lent by [`Buffers`] until they are dropped.
pub(super) struct Samples<'a> {
    buffer: Cow<'a, [f32]>,
    length: usize,
    home: Option<&'a Buffers>,
}

impl<'a> Samples<'a> {
    pub(super) fn new(samples: impl Into<Cow<'a, [f32]>>) -> Self {
        let buffer = samples.into();
        Self { length: buffer.len(), buffer, home: None }
    }
}

impl Deref for Samples<'_> {
    type Target = [f32];

    fn deref(&self) -> &[f32] {
        &self.buffer[..self.length]
    }
}

impl Drop for Samples<'_> {
    fn drop(&mut self) {
        if let Some(Ok(mut spares)) = self.home.map(|home| home.0.lock()) {
            spares.push(std::mem::take(&mut self.buffer).into_owned());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_buffer_is_lent_again_but_never_twice_at_once() {
        let buffers = Buffers::default();
        let ones = |length| buffers.filled(length, |samples| samples.fill(1.0));
        let place = ones(2 * LONG).as_ptr();
        let (again, other) = (ones(LONG), ones(LONG));
        assert_eq!((again.as_ptr(), again.len()), (place, LONG));
        assert_ne!(other.as_ptr(), place);
        drop((again, other));
        assert_eq!(ones(3 * LONG).len(), 3 * LONG);
    }
}
