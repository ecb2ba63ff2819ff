//! Decodes PIZ's Huffman stream of 16-bit words.
//!
//! The code is canonical, and longer codes have smaller values. So a code's length follows from comparing
//! the next bits with the least code of each length, and its symbol from its rank within that length.

use crate::io::word;

const HEADER: usize = 20;
/// Every word, and one symbol more that announces a run.
const SYMBOLS: usize = (1 << 16) + 1;
/// The most bits that one unaligned load gives. No block has enough words to need longer codes.
const LONGEST: usize = 57;
/// In the table of lengths, 59 to 62 stand for 2 to 5 unused symbols, and 63 for a count of 6 or more.
const SHORT_GAP: u64 = 59;
const LONG_GAP: u64 = 63;
/// So many leading bits look up the least length that a code may have.
const PREFIX: u32 = 12;

/// Bits from the most significant on. Past the end they are zero.
struct Bits<'a> {
    bytes: &'a [u8],
    at: usize,
}

impl Bits<'_> {
    #[inline(always)]
    fn peek(&self) -> u64 {
        let rest = self.bytes.get(self.at / 8..).unwrap_or_default();
        let padded = || std::array::from_fn(|at| rest.get(at).copied().unwrap_or(0));
        u64::from_be_bytes(rest.first_chunk().copied().unwrap_or_else(padded)) << (self.at % 8)
    }

    fn take(&mut self, count: usize) -> u64 {
        let value = self.peek() >> (64 - count);
        self.at += count;
        value
    }
}

struct Code {
    /// For each length, its least code at the top of 64 bits, if it has any.
    least: [Option<u64>; 64],
    /// For each length, what to add to a code to get its place in `symbols`.
    offsets: [u64; 64],
    /// By their codes' lengths, and then by their values.
    symbols: Vec<u32>,
    shortest: [u8; 1 << PREFIX],
}

impl Code {
    /// Reads the lengths of the symbols from `first` to `last`.
    fn read(bits: &mut Bits<'_>, first: usize, last: usize) -> Option<Self> {
        let (mut used, mut counts, mut symbol) = (Vec::new(), [0_u64; 64], first);
        while symbol <= last {
            symbol += match bits.take(6) {
                0 => 1,
                LONG_GAP => bits.take(8) as usize + 6,
                gap @ SHORT_GAP.. => (gap - SHORT_GAP) as usize + 2,
                length if length as usize > LONGEST => return None,
                length => {
                    used.push((symbol as u32, length as usize));
                    counts[length as usize] += 1;
                    1
                }
            };
        }
        let (mut least, mut offsets, mut places) = ([None; 64], [0; 64], [0; 64]);
        let (mut code, mut place) = (0, 0_u64);
        for length in (1..=LONGEST).rev() {
            if code + counts[length] > 1 << length {
                return None;
            }
            least[length] = (counts[length] > 0).then(|| code << (64 - length));
            (offsets[length], places[length]) = (place.wrapping_sub(code), place as usize);
            (code, place) = ((code + counts[length]) >> 1, place + counts[length]);
        }
        let mut symbols = vec![0; used.len()];
        for (symbol, length) in used {
            symbols[places[length]] = symbol;
            places[length] += 1;
        }
        let (mut shortest, mut length) = ([0; 1 << PREFIX], 1);
        for (prefix, shortest) in shortest.iter_mut().enumerate().rev() {
            let greatest = (prefix as u64) << (64 - PREFIX) | u64::MAX >> PREFIX;
            while length < LONGEST && least[length].is_none_or(|least| greatest < least) {
                length += 1;
            }
            *shortest = length as u8;
        }
        Some(Self { least, offsets, symbols, shortest })
    }

    #[inline(always)]
    fn next(&self, bits: &mut Bits<'_>) -> Option<u32> {
        let next = bits.peek();
        let mut length = usize::from(self.shortest[(next >> (64 - PREFIX)) as usize]);
        while self.least.get(length)?.is_none_or(|least| next < least) {
            length += 1;
        }
        bits.at += length;
        self.symbols.get(self.offsets[length].wrapping_add(next >> (64 - length)) as usize).copied()
    }
}

/// Fills `words`. None if the stream is damaged, or holds another number of them.
pub(super) fn decode(stream: &[u8], words: &mut [u16]) -> Option<()> {
    let (header, bytes) = stream.split_at_checked(HEADER)?;
    let [first, run, len] = [0, 4, 12].map(|offset| word(header, offset) as usize);
    if first.max(run) >= SYMBOLS {
        return None;
    }
    let mut table = Bits { bytes, at: 0 };
    let code = Code::read(&mut table, first, run)?;
    let bytes = bytes.get(table.at.div_ceil(8)..)?.get(..len.div_ceil(8))?;
    let (mut bits, mut done) = (Bits { bytes, at: 0 }, 0);
    while bits.at < len {
        let symbol = code.next(&mut bits)?;
        if symbol as usize == run {
            let (repeats, last) =
                (bits.take(8) as usize, *words.get(usize::checked_sub(done, 1)?)?);
            words.get_mut(done..done + repeats)?.fill(last);
            done += repeats;
        } else {
            *words.get_mut(done)? = symbol as u16;
            done += 1;
        }
    }
    (bits.at == len && done == words.len()).then_some(())
}
