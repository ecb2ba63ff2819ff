//! Lays out what became of a number, as labelled lines.

use std::num::NonZero;

use bigdecimal::{BigDecimal, RoundingMode, Signed, Zero};
use halfcast::Counts;

use super::code::Code;
use super::kind::Kind;
use super::number::{Number, exact};

/// Significant digits of a value, enough for an everyday f64 in full. More are cut, and marked so.
const VALUE_DIGITS: usize = 60;
/// Significant digits of an error.
const ERROR_DIGITS: u64 = 6;

/// The lines for the input `text`, which reads as `number` and was stored as `code`.
pub fn describe(text: &str, number: &Number, code: Code, counts: Counts) -> String {
    let format = code.format;
    let (sign_bits, exponent_bits, mantissa_bits) = format.fields();
    let binary = |field: u64, bits: u32| {
        if bits == 0 { "none".into() } else { format!("{field:00$b}", bits as usize) }
    };
    let mut input = text.to_owned();
    if let Number::Code(source) = number
        && text.contains(['x', 'X'])
        && *source != code
    {
        input += &format!(" ({} {})", source.format, value(*source));
    }
    let mut exponent = binary(code.exponent(), exponent_bits);
    if code.value().is_finite() && code.value() != 0.0 {
        exponent += &format!(
            " (2^{})",
            code.exponent().max((format != Kind::E8M0).into()) as i64 - format.bias()
        );
    }
    let neighbour = |upward| match code.neighbour(upward) {
        Some(next) => format!("{} ({next})", value(next)),
        None => "none".into(),
    };
    let lines = [
        ("input", input),
        ("format", format.to_string()),
        ("bits", code.to_string()),
        ("sign", binary(code.is_negative().into(), sign_bits)),
        ("exponent", exponent),
        ("mantissa", binary(code.mantissa(), mantissa_bits)),
        ("class", code.class().into()),
        ("stored", value(code)),
        ("error", error(number, code, counts)),
        ("below", neighbour(false)),
        ("above", neighbour(true)),
    ];
    lines.map(|(label, text)| format!("{label:<10}{text}\n")).concat()
}

/// The stored value less the input, and what kind of loss that is.
fn error(number: &Number, code: Code, counts: Counts) -> String {
    let stored = code.value();
    let size = match (number.exact(), exact(stored)) {
        (Some(input), Some(stored)) if input == stored => Some("0 (exact)".into()),
        (Some(input), Some(stored)) => {
            let error = stored - &input;
            // Cutting both first keeps the division short, however long the input.
            let relative =
                rounded(&error, 4 * ERROR_DIGITS) / rounded(&input.abs(), 4 * ERROR_DIGITS);
            let [error, relative] = [error, relative].map(|x| decimal(&rounded(&x, ERROR_DIGITS)));
            Some(format!("{error} (relative {relative})"))
        }
        _ => None,
    };
    let loss = if counts.overflowed > 0 {
        Some(format!(
            "overflow: the largest {} is {}",
            code.format,
            shortest(code.format.range().1)
        ))
    } else if counts.underflowed > 0 {
        Some(format!(
            "underflow: the smallest {} is {}",
            code.format,
            shortest(code.format.range().0)
        ))
    } else if counts.infinities > 0 {
        Some(if stored.is_infinite() { "0 (exact)" } else { "the infinity is lost" }.into())
    } else if counts.nans > 0 {
        Some(if stored.is_nan() { "none" } else { "the NaN is lost" }.into())
    } else if stored.is_nan() {
        Some(format!("{} has neither a sign nor a zero", code.format))
    } else {
        size.is_none().then(|| "nearly all of the stored value".into())
    };
    [size, loss].into_iter().flatten().collect::<Vec<_>>().join("; ")
}

fn rounded(number: &BigDecimal, digits: u64) -> BigDecimal {
    // `with_prec` would truncate a negative number.
    let digits = NonZero::new(digits).unwrap_or(NonZero::<u64>::MIN);
    number.with_precision_round(digits, RoundingMode::HalfEven)
}

/// The exact value.
fn value(code: Code) -> String {
    let value = code.value();
    match exact(value) {
        Some(exact) if !exact.is_zero() => decimal(&exact),
        _ => value.to_string().to_lowercase(),
    }
}

/// The fewest digits that identify an f64.
fn shortest(value: f64) -> String {
    if (1.0..1e9).contains(&value) { value.to_string() } else { format!("{value:e}") }
}

/// Writes a number that is not zero, with an exponent if it would otherwise need many zeros.
fn decimal(number: &BigDecimal) -> String {
    let number = number.normalized();
    let (digits, scale) = number.abs().into_bigint_and_exponent();
    let digits = digits.to_string();
    let exponent = digits.len() as i64 - 1 - scale;
    if (-4..21).contains(&exponent) && digits.len() <= VALUE_DIGITS {
        return number.to_plain_string();
    }
    let sign = if number.is_negative() { "-" } else { "" };
    let (first, rest) = digits[..digits.len().min(VALUE_DIGITS)].split_at(1);
    let point = if rest.is_empty() { "" } else { "." };
    let cut = if digits.len() > VALUE_DIGITS { "..." } else { "" };
    format!("{sign}{first}{point}{rest}{cut}e{exponent}")
}
