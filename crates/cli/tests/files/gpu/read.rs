//! Reads an uncompressed KTX2 file, from its specification.

pub struct Ktx(Vec<u8>);

pub fn half(bits: u16) -> f64 {
    let (exponent, mantissa) = (i32::from(bits >> 10 & 31), f64::from(bits & 1023));
    let magnitude = match exponent {
        0 => mantissa * 2_f64.powi(-24),
        31 if mantissa == 0.0 => f64::INFINITY,
        31 => f64::NAN,
        _ => (1024.0 + mantissa) * 2_f64.powi(exponent - 25),
    };
    if bits >> 15 == 1 { -magnitude } else { magnitude }
}

impl Ktx {
    pub fn new(file: Vec<u8>) -> Self {
        assert!(file.starts_with(b"\xABKTX 20"));
        Self(file)
    }

    fn word(&self, at: usize) -> u32 {
        u32::from_le_bytes(*self.0[at..].first_chunk().unwrap())
    }

    pub fn format(&self) -> u32 {
        self.word(12)
    }

    /// Width, height, depth, layers, faces and levels.
    pub fn sides(&self) -> [u32; 6] {
        std::array::from_fn(|index| self.word(20 + 4 * index))
    }

    /// The numbers of its primaries and its curve, and its flags.
    pub fn colour(&self) -> [u8; 3] {
        *self.0[self.word(48) as usize + 13..].first_chunk().unwrap()
    }

    /// Whether its key/value data holds this text.
    pub fn has(&self, text: &str) -> bool {
        String::from_utf8_lossy(&self.0[self.word(56) as usize..][..self.word(60) as usize])
            .contains(text)
    }

    pub fn level(&self, level: usize) -> &[u8] {
        &self.0[self.word(80 + 24 * level) as usize..][..self.word(88 + 24 * level) as usize]
    }

    /// Of a level of f16 or f32.
    pub fn values(&self, level: usize) -> Vec<f64> {
        match self.word(16) {
            2 => self
                .level(level)
                .as_chunks()
                .0
                .iter()
                .map(|&it| half(u16::from_le_bytes(it)))
                .collect(),
            _ => self
                .level(level)
                .as_chunks()
                .0
                .iter()
                .map(|&it| f32::from_le_bytes(it).into())
                .collect(),
        }
    }
}
