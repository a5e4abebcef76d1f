//! Numbers, each stored as its distance from the least, in as few bits as the greatest needs.

use std::io;
use std::ops::Range;

use crate::catalogue::file::{append, take};

/// A number is read with one load of so many bytes.
const LOAD_BYTES: usize = 8;
/// A wider one might not lie within one load, unless it starts on a byte.
const MAX_UNALIGNED_BITS: u32 = 56;

pub(crate) struct Numbers {
    least: u64,
    bits: usize,
    mask: u64,
    /// With room for a load at the last number.
    packed: Vec<u8>,
}

impl Numbers {
    pub fn write(numbers: impl Iterator<Item = u64>, out: &mut Vec<u8>) -> io::Result<()> {
        let numbers: Vec<u64> = numbers.collect();
        let least = numbers.iter().copied().min().unwrap_or(0);
        let greatest = numbers.iter().copied().max().unwrap_or(0);
        let mut bits = u64::BITS - (greatest - least).leading_zeros();
        if bits > MAX_UNALIGNED_BITS {
            bits = u64::BITS;
        }
        append(&(least, bits, (numbers.len() * bits as usize).div_ceil(8)), out)?;
        let mut waiting = 0_u64;
        let mut waiting_bits = 0;
        for number in numbers {
            waiting |= (number - least) << waiting_bits;
            waiting_bits += bits;
            while waiting_bits >= 8 {
                out.push(waiting as u8);
                waiting >>= 8;
                waiting_bits -= 8;
            }
        }
        if waiting_bits > 0 {
            out.push(waiting as u8);
        }
        Ok(())
    }

    /// No number is `u64::MAX`.
    pub fn write_optional(
        numbers: impl Iterator<Item = Option<u64>>,
        out: &mut Vec<u8>,
    ) -> io::Result<()> {
        Self::write(numbers.map(|number| number.map_or(0, |number| number.saturating_add(1))), out)
    }

    pub fn read(bytes: &mut &[u8]) -> Option<Self> {
        let (least, bits, stored): (u64, u32, &[u8]) = take(bytes)?;
        let mask = u64::MAX.checked_shr(u64::BITS.checked_sub(bits)?).unwrap_or(0);
        let packed = [stored, &[0; LOAD_BYTES]].concat();
        Some(Self { least, bits: bits as usize, mask, packed })
    }

    #[inline]
    pub fn get(&self, place: usize) -> Option<u64> {
        let bit = place * self.bits;
        let loaded = self.packed.get(bit / 8..bit / 8 + LOAD_BYTES)?;
        let loaded = u64::from_le_bytes(loaded.try_into().ok()?);
        Some(self.least.wrapping_add((loaded >> (bit % 8)) & self.mask))
    }

    /// One of those that [`Self::write_optional`] wrote.
    #[inline]
    pub fn get_optional(&self, place: usize) -> Option<Option<u64>> {
        Some(self.get(place)?.checked_sub(1))
    }
}

/// Where each of some things lies, if they stand end to end. If all are equally long, that takes no
/// room.
pub(crate) struct Spans {
    least_length: usize,
    /// At each boundary, by how much those before it are longer than the least.
    extra: Numbers,
}

impl Spans {
    pub fn write(lengths: &[usize], out: &mut Vec<u8>) -> io::Result<()> {
        let least_length = lengths.iter().copied().min().unwrap_or(0);
        let mut extra = vec![0];
        let mut sum = 0;
        for length in lengths {
            sum += (length - least_length) as u64;
            extra.push(sum);
        }
        append(&least_length, out)?;
        Numbers::write(extra.into_iter(), out)
    }

    pub fn read(bytes: &mut &[u8]) -> Option<Self> {
        Some(Self { least_length: take(bytes)?, extra: Numbers::read(bytes)? })
    }

    #[inline]
    pub fn get(&self, place: usize) -> Option<Range<usize>> {
        Some(self.boundary(place)?..self.boundary(place + 1)?)
    }

    #[inline]
    fn boundary(&self, place: usize) -> Option<usize> {
        Some(place.wrapping_mul(self.least_length).wrapping_add(self.extra.get(place)? as usize))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_of_every_width_read_back() {
        let mut rng = fastrand::Rng::with_seed(5);
        for bits in 0..=64 {
            let widest = u64::MAX.checked_shr(64 - bits).unwrap_or(0);
            let least = rng.u64(..=u64::MAX - widest);
            let mut numbers = vec![least, least + widest];
            numbers.extend((0..rng.usize(..40)).map(|_| least + rng.u64(..=widest)));
            let mut bytes = Vec::new();
            Numbers::write(numbers.iter().copied(), &mut bytes).unwrap();
            let mut rest = &bytes[..];
            let column = Numbers::read(&mut rest).unwrap();
            assert!(rest.is_empty());
            for (place, &number) in numbers.iter().enumerate() {
                assert_eq!(column.get(place), Some(number), "{bits}");
            }
        }
    }
}
