//! Reads the Python literals of an `.npy` header. Nothing is evaluated.

use crate::support::limits::NESTING;
use crate::support::{Result, fail, invalid};

pub(super) enum Literal<'a> {
    /// As written, with any escapes.
    Text(&'a [u8]),
    Integer(u64),
    Boolean(bool),
    /// A tuple or a list.
    Sequence(Vec<Literal<'a>>),
    /// Keys and values in turn.
    Dictionary(Vec<Literal<'a>>),
}

impl<'a> Literal<'a> {
    pub fn parse(mut text: &'a [u8]) -> Result<Self> {
        let literal = Self::next(&mut text, 1)?;
        if !text.trim_ascii().is_empty() {
            fail!(Invalid, "its header goes on after its dictionary");
        }
        Ok(literal)
    }

    pub fn get(&self, key: &str) -> Option<&Self> {
        let Self::Dictionary(items) = self else { return None };
        let pair = items
            .as_chunks()
            .0
            .iter()
            .rfind(|[name, _]| matches!(name, Self::Text(name) if *name == key.as_bytes()));
        pair.map(|[_, value]| value)
    }

    fn next(text: &mut &'a [u8], depth: u64) -> Result<Self> {
        NESTING.check(depth)?;
        let malformed = || invalid("its header is not the Python dictionary expected");
        *text = text.trim_ascii_start();
        let (literal, len) = match **text {
            [open @ (b'{' | b'(' | b'['), ..] => return Self::collection(text, open, depth),
            // Python 2 marks Unicode and long integers, and Python 3 marks bytes.
            [b'u' | b'b', b'\'' | b'"', ..] => {
                *text = &text[1..];
                return Self::next(text, depth);
            }
            [quote @ (b'\'' | b'"'), ..] => {
                let mut end = 1;
                while *text.get(end).ok_or_else(malformed)? != quote {
                    end += if text[end] == b'\\' { 2 } else { 1 };
                }
                (Self::Text(&text[1..end]), end + 1)
            }
            [b'0'..=b'9', ..] => {
                let digits = text.iter().take_while(|byte| byte.is_ascii_digit()).count();
                let value =
                    String::from_utf8_lossy(&text[..digits]).parse().map_err(|_| malformed())?;
                (Self::Integer(value), digits + usize::from(text.get(digits) == Some(&b'L')))
            }
            _ if text.starts_with(b"None") => (Self::Sequence(Vec::new()), "None".len()),
            _ if text.starts_with(b"True") => (Self::Boolean(true), "True".len()),
            _ if text.starts_with(b"False") => (Self::Boolean(false), "False".len()),
            _ => return Err(malformed()),
        };
        *text = &text[len..];
        Ok(literal)
    }

    fn collection(text: &mut &'a [u8], open: u8, depth: u64) -> Result<Self> {
        let close = match open {
            b'{' => b'}',
            b'(' => b')',
            _ => b']',
        };
        let mut items = Vec::new();
        *text = &text[1..];
        loop {
            if let Some(rest) = text.trim_ascii_start().strip_prefix(&[close]) {
                *text = rest;
                return Ok(if open == b'{' {
                    Self::Dictionary(items)
                } else {
                    Self::Sequence(items)
                });
            }
            items.push(Self::next(text, depth + 1)?);
            let separator = if open == b'{' && items.len() % 2 == 1 { b':' } else { b',' };
            match text.trim_ascii_start() {
                [first, rest @ ..] if *first == separator => *text = rest,
                [first, ..] if *first == close && separator == b',' => {}
                _ => fail!(Invalid, "its header lacks a '{}'", char::from(separator)),
            }
        }
    }
}
