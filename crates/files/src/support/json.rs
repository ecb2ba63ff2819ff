//! How counts and numbers look in our JSON, and how objects are read from other programs' JSON.

use std::fmt;
use std::marker::PhantomData;
use std::str::FromStr;

use halfcast::Counts;
use serde::de::{Error, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::Value;
use serde_json::value::RawValue;

use super::limits::TENSORS;

/// Counts as flat keys.
pub(crate) mod counts {
    use super::*;

    macro_rules! fields {
        ($($name:ident),*) => {
            #[derive(Serialize, Deserialize)]
            struct Fields {
                $($name: u64,)*
            }

            pub fn serialize<S: Serializer>(counts: &Counts, serializer: S) -> Result<S::Ok, S::Error> {
                Fields { $($name: counts.$name),* }.serialize(serializer)
            }

            pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Counts, D::Error> {
                let (fields, mut counts) = (Fields::deserialize(deserializer)?, Counts::default());
                $(counts.$name = fields.$name;)*
                Ok(counts)
            }
        };
    }
    fields!(values, overflowed, underflowed, nans, infinities, negatives);
}

/// A number that may be absent, and is a string if it is not finite.
pub(crate) mod number {
    use super::*;

    #[derive(Serialize, Deserialize)]
    #[serde(untagged)]
    enum Number {
        Finite(f64),
        Other(String),
    }

    pub fn serialize<S: Serializer>(value: &Option<f64>, serializer: S) -> Result<S::Ok, S::Error> {
        let number = |value: f64| {
            if value.is_finite() {
                Number::Finite(value)
            } else {
                Number::Other(value.to_string().to_lowercase())
            }
        };
        value.map(number).serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(
        deserializer: D,
    ) -> Result<Option<f64>, D::Error> {
        let value = |number| match number {
            Number::Finite(value) => Ok(value),
            Number::Other(text) => text.parse().map_err(D::Error::custom),
        };
        Option::deserialize(deserializer)?.map(value).transpose()
    }
}

/// The members of an object, in their order and with any repeats.
pub(crate) struct Members<T>(pub Vec<(String, T)>);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Members<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Collect<T>(PhantomData<T>);

        impl<'de, T: Deserialize<'de>> Visitor<'de> for Collect<T> {
            type Value = Members<T>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("an object")
            }

            fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
                let mut members = Vec::new();
                while let Some(member) = map.next_entry()? {
                    members.push(member);
                    TENSORS.check(members.len() as u64).map_err(A::Error::custom)?;
                }
                Ok(Members(members))
            }
        }
        deserializer.deserialize_map(Collect(PhantomData))
    }
}

/// A value by its name.
pub(crate) mod named {
    use super::*;

    pub fn serialize<S: Serializer>(
        value: &impl fmt::Display,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        serializer.collect_str(value)
    }

    pub fn deserialize<'de, D: Deserializer<'de>, T: FromStr<Err: fmt::Display>>(
        deserializer: D,
    ) -> Result<T, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(D::Error::custom)
    }
}

/// The text of an object without the members whose keys are `unwanted`, and those keys.
pub(crate) fn without(object: &str, unwanted: impl Fn(&str) -> bool) -> (String, Vec<String>) {
    let members = serde_json::from_str::<Members<&RawValue>>(object).map_or(Vec::new(), |it| it.0);
    let (dropped, kept): (Vec<_>, Vec<_>) = members.into_iter().partition(|(key, _)| unwanted(key));
    let kept: Vec<String> =
        kept.into_iter().map(|(key, value)| format!("{}:{value}", Value::String(key))).collect();
    let text =
        if dropped.is_empty() { object.to_owned() } else { format!("{{{}}}", kept.join(",")) };
    (text, dropped.into_iter().map(|(key, _)| key).collect())
}
