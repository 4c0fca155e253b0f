//! Reads the short decimal numbers that fill a long export, eight characters at a time.
//!
//! A general parser tests each character, and the processor guesses wrong wherever a number is
//! longer than the last. Here one pass marks where all numbers end. No number then waits for the
//! one before it, so the processor works on several at once.

/// The powers of ten that a float holds exactly.
const POWERS: [f64; 23] = {
    let mut powers = [1.0; 23];
    let mut at = 1;
    while at < powers.len() {
        powers[at] = powers[at - 1] * 10.0;
        at += 1;
    }
    powers
};
/// Any smaller whole number is exact as a float, so one division rounds it rightly.
const EXACT: u64 = 1 << 53;
/// A one in each byte.
const EACH: u64 = 0x0101_0101_0101_0101;

/// More than [`Numbers::short`] ever looks at.
type Window = [u8; 32];

/// Text in which numbers are read.
pub(super) struct Numbers<'a> {
    pub text: &'a [u8],
    /// A bit for each byte, set for those that are no digit, sign or point.
    ends: Vec<u8>,
}

impl<'a> Numbers<'a> {
    #[inline(always)]
    pub(super) fn new(text: &'a [u8]) -> Self {
        let mut ends = vec![u8::MAX; text.len() / 8 + 8];
        for (bytes, bits) in text.as_chunks::<64>().0.iter().zip(ends.as_chunks_mut::<8>().0) {
            let flags = bytes.map(|byte| u8::from(!(b'+'..=b'9').contains(&byte) | (byte == b',')));
            for (flags, bits) in flags.as_chunks().0.iter().zip(bits) {
                *bits = (u64::from_le_bytes(*flags).wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8;
            }
        }
        Self { text, ends }
    }

    /// The number that begins at `start`, and its length.
    #[inline(always)]
    pub(super) fn at(&self, start: usize) -> Option<(f64, usize)> {
        self.short(start).or_else(|| general(&self.text[start..]))
    }

    #[inline(always)]
    fn short(&self, start: usize) -> Option<(f64, usize)> {
        // The last bytes have no marks.
        let text: &Window = self.text.get(start..)?.first_chunk::<96>()?.first_chunk()?;
        let ends = u64::from_le_bytes(*self.ends.get(start / 8..)?.first_chunk()?) >> (start % 8);
        let (negative, first) = sign(text, 0);
        let mut end = ends.trailing_zeros() as usize;
        let (mantissa, decimals) = match end.wrapping_sub(first) {
            length @ 1..=8 => {
                let piece = Piece::read(text, first, length).filter(|piece| length > usize::from(piece.has_point))?;
                (piece.value, piece.decimals)
            }
            length @ 9..=16 => Piece::read(text, first, length - 8)?.join(Piece::read(text, end - 8, 8)?)?,
            _ => return None,
        };
        let mantissa = mantissa as i64 as f64;
        let size = if matches!(text[end], b'e' | b'E') {
            let (below_one, first) = sign(text, end + 1);
            end = (ends & (ends - 1)).trailing_zeros() as usize;
            let length = Some(end.wrapping_sub(first)).filter(|length| (1..4).contains(length))?;
            let power = Piece::read(text, first, length).filter(|piece| !piece.has_point)?.value as isize;
            let power = if below_one { -power } else { power } - decimals as isize;
            let factor = POWERS.get(power.unsigned_abs())?;
            if power < 0 { mantissa / factor } else { mantissa * factor }
        } else {
            mantissa / POWERS[decimals]
        };
        Some((f64::from_bits(size.to_bits() | u64::from(negative) << 63), end))
    }
}

#[inline(never)]
fn general(bytes: &[u8]) -> Option<(f64, usize)> {
    fast_float2::parse_partial(bytes).ok()
}

/// Whether there is a minus at `at`, and where the digits start.
#[inline(always)]
fn sign(text: &Window, at: usize) -> (bool, usize) {
    (text[at] == b'-', at + usize::from((text[at] == b'-') | (text[at] == b'+')))
}

/// Up to eight characters of a number: digits, and a point at most.
struct Piece {
    /// Of the digits alone.
    value: u64,
    has_point: bool,
    decimals: usize,
}

impl Piece {
    #[inline(always)]
    fn read(text: &Window, at: usize, length: usize) -> Option<Self> {
        let word = u64::from_le_bytes(*text[at..].first_chunk()?) ^ (EACH * u64::from(b'0'));
        // What follows is shifted out, and zeros come in before.
        let word = word << (64 - 8 * length);
        let point = ((word + EACH * (0x80 - 10)) >> 7) & EACH;
        let before_point = point.saturating_sub(1);
        let digits = word ^ (point * u64::from(b'.' ^ b'0'));
        if (point & before_point) | (digits & (point * 0xff)) != 0 {
            return None;
        }
        // The digits before the point move into its place. Then neighbours are joined: to pairs, to fours, to all.
        let ones = digits + (digits & before_point) * 0xff;
        let pairs = (ones.wrapping_mul(10 << 8 | 1) >> 8) & 0x00ff_00ff_00ff_00ff;
        let fours = (pairs.wrapping_mul(100 << 16 | 1) >> 16) & 0x0000_ffff_0000_ffff;
        let value = fours.wrapping_mul(10_000 << 32 | 1) >> 32;
        Some(Self { value, has_point: point != 0, decimals: point.leading_zeros() as usize / 8 % 8 })
    }

    /// The value and the decimals of this piece with the eight characters that follow it.
    #[inline(always)]
    fn join(self, next: Self) -> Option<(u64, usize)> {
        let value = self.value * if next.has_point { 10_000_000 } else { 100_000_000 } + next.value;
        let decimals = if self.has_point { self.decimals + 8 } else { next.decimals };
        (value < EXACT && !(self.has_point && next.has_point)).then_some((value, decimals))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const NUMBER: &str = "[-+]?[0-9]{0,9}(\\.[0-9]{0,18})?([eE][-+]?0?[0-9]{0,3})?[,.e/:µ]";

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::with_cases(30_000) })]

        #[test]
        fn agrees_with_the_general_parser_to_the_bit(
            text in prop_oneof![NUMBER, "[-+.eE/0-9]{0,20}", "9[0-9]{14,16}e-?[0-9]"],
            before in 0..70usize,
            after in 0..200usize,
        ) {
            let padded = ["7".repeat(before), text, " ".repeat(after)].concat();
            let bits = |(value, length): (f64, usize)| (value.to_bits(), length);
            let read = Numbers::new(padded.as_bytes()).at(before);
            prop_assert_eq!(read.map(bits), general(&padded.as_bytes()[before..]).map(bits));
        }
    }
}
