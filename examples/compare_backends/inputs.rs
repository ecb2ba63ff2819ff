//! Seeded values and rules. Values are made once and then copied, since an emulator is slow.

use std::collections::BTreeMap;
use std::ops::Range;

use halfcast::{Converter, Endian, Format, Nan, Overflow, Rounding};

/// Values that are made for each format and mix.
const POOL: usize = 4099;

/// What a buffer holds. Each mix takes the kernels to another effort.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Mix {
    /// From 2⁻⁵ to 4 in magnitude, which every format holds.
    Calm,
    /// Calm, with zeros and with values that underflow.
    Small,
    /// Calm, with a hostile value in about every hundred.
    Spiked,
    /// NaNs, infinities, subnormals, and values near the ends of every format's range.
    Hostile,
}

impl Mix {
    pub const ALL: [Self; 4] = [Self::Calm, Self::Small, Self::Spiked, Self::Hostile];
}

pub struct Inputs {
    state: u64,
    pools: BTreeMap<(&'static str, Mix, bool), Vec<u8>>,
}

impl Inputs {
    pub fn new() -> Self {
        Self { state: 16, pools: BTreeMap::new() }
    }

    /// SplitMix64.
    fn bits(&mut self) -> u64 {
        self.state = self.state.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let z = (self.state ^ self.state >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let z = (z ^ z >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
        z ^ z >> 31
    }

    pub fn within(&mut self, range: Range<usize>) -> usize {
        range.start + (self.bits() % range.len() as u64) as usize
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.within(0..choices.len())]
    }

    pub fn noise(&mut self, bytes: usize) -> Vec<u8> {
        let mut noise = vec![[0; 8]; bytes.div_ceil(8)];
        noise.fill_with(|| self.bits().to_le_bytes());
        noise.as_flattened()[..bytes].to_vec()
    }

    /// A converter, and the byte order of its source. A third are the default, which has loops of its own.
    pub fn rules(&mut self) -> (Converter, Endian) {
        if self.within(0..3) == 0 {
            return (Converter::new(), Endian::Little);
        }
        let orders = [Endian::Little, Endian::Little, Endian::Big];
        let source = self.pick(&orders);
        let converter = Converter::new()
            .rounding(self.pick(Rounding::ALL))
            .overflow(self.pick(Overflow::ALL))
            .nan(self.pick(Nan::ALL))
            .source_endian(source)
            .target_endian(self.pick(&orders));
        (converter, source)
    }

    /// The bytes of `count` values.
    pub fn values(&mut self, format: Format, mix: Mix, endian: Endian, count: usize) -> Vec<u8> {
        let (size, big) = (format.size(), endian == Endian::Big);
        let key = (format.name(), mix, big);
        if !self.pools.contains_key(&key) {
            let mut pool = vec![0; POOL * size];
            for value in pool.chunks_mut(size) {
                value.copy_from_slice(&self.value(format, mix).to_le_bytes()[..size]);
                if big {
                    value.reverse();
                }
            }
            self.pools.insert(key, pool);
        }
        let mut values = Vec::with_capacity(count * size);
        while values.len() < count * size {
            let start = self.within(0..POOL) * size;
            let rest = &self.pools[&key][start..];
            values.extend_from_slice(&rest[..rest.len().min(count * size - values.len())]);
        }
        values
    }

    /// The bits of one value.
    fn value(&mut self, format: Format, mix: Mix) -> u64 {
        let (width, top) = (format.mantissa_bits(), (1_i64 << format.exponent_bits()) - 1);
        let ones = (1 << width) - 1;
        // A mantissa that ends early is a tie for some target, and one step away is a near miss.
        let cut = self.within(0..width as usize + 1);
        let short = self.bits() >> cut << cut;
        let any = self.bits();
        let mantissa =
            ones & self.pick(&[any, any, short, short, short.wrapping_sub(1), short | 1]);

        let hostile = mix == Mix::Hostile || mix == Mix::Spiked && self.within(0..100) == 0;
        let small = mix == Mix::Small && self.within(0..4) == 0;
        let field = |power: i64| (power + top / 2).clamp(0, top) as u64;
        let (exponent, mantissa) = if hostile {
            let other = self.pick(Format::ALL);
            let end = self.pick(&[other.largest(), other.smallest()]);
            let power = ((end.to_bits() >> 52) as i64 - 1023) + self.within(0..5) as i64 - 2;
            let (all, anywhere) = (top as u64, self.bits() & top as u64);
            let near = (field(power), mantissa);
            self.pick(&[
                near,
                near,
                (anywhere, mantissa),
                (all, mantissa),
                (all, 0),
                (0, mantissa),
                (0, 0),
            ])
        } else if small {
            let power = -(self.within(0..160) as i64 >> self.within(0..3));
            self.pick(&[(field(power), mantissa), (0, 0)])
        } else {
            (field(self.within(0..7) as i64 - 5), mantissa)
        };
        ((self.bits() & 1) << format.exponent_bits() | exponent) << width | mantissa
    }
}
