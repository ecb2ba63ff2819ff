//! Inputs that other converters have got wrong, with the right bits, from `cases.tsv`.

use halfcast::Format;

use crate::reference::Rules;
use crate::support::{Case, to_bytes};

#[test]
fn every_known_trap_is_right_alone_in_the_body_and_in_the_tail() {
    let rows: Vec<&str> = include_str!("cases.tsv").lines().skip(1).collect();
    assert_eq!(rows.len(), 59);
    for row in rows {
        let fields: Vec<&str> = row.split('\t').collect();
        let [from, input, to, rounding, overflow, nan, output, why] = fields[..] else {
            panic!("malformed row: {row}");
        };
        let (from, to): (Format, Format) = (from.parse().unwrap(), to.parse().unwrap());
        let rules =
            Rules(rounding.parse().unwrap(), overflow.parse().unwrap(), nan.parse().unwrap());
        let [input, output] = [input, output].map(|hex| u64::from_str_radix(hex, 16).unwrap());
        for (len, at) in [(1, 0), (323, 0), (323, 130), (323, 322)] {
            let (mut codes, mut results) = (vec![0; len], vec![0; len]);
            (codes[at], results[at]) = (input, output);
            let case = Case::new(from, &codes, to, rules);
            assert_eq!(case.bytes, to_bytes(to, &results), "the reference: {why}");
            case.check();
        }
    }
}
