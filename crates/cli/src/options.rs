//! The options that several subcommands share.

use std::ffi::OsStr;
use std::fmt::Display;
use std::str::FromStr;

use clap::builder::{PossibleValue, StringValueParser, TypedValueParser};
use halfcast::{Backend, Converter, Error, Format, Nan, Overflow, Rounding};
use halfcast_files::OnOverflow;

use crate::Failure;

/// The parser of an option whose value is a name. Help and completions show `names`, and it accepts
/// every spelling that `T::from_str` does.
pub fn named<T>(names: impl IntoIterator<Item = &'static str>) -> Named<T>
where
    T: FromStr,
{
    Named { names: names.into_iter().collect(), parse: T::from_str }
}

/// The parser of an option whose value is a format.
pub fn format() -> Named<Format> {
    named(Format::ALL.iter().map(|format| format.name()))
}

/// The parser of `--overflow`.
pub fn overflow() -> Named<OnOverflow> {
    named(Overflow::ALL.iter().map(|rule| rule.name()).chain(["error"]))
}

/// The parser of an option whose value is a backend, of this CPU or another.
pub fn backend() -> Named<BackendName> {
    named(halfcast_kernels::Backend::NAMES)
}

/// See [`named`].
#[derive(Clone)]
pub struct Named<T: FromStr> {
    names: Vec<&'static str>,
    parse: fn(&str) -> Result<T, T::Err>,
}

impl<T> TypedValueParser for Named<T>
where
    T: FromStr<Err: Display + Clone> + Clone + Send + Sync + 'static,
{
    type Value = T;

    fn parse_ref(
        &self,
        command: &clap::Command,
        arg: Option<&clap::Arg>,
        value: &OsStr,
    ) -> Result<T, clap::Error> {
        let parse = self.parse;
        let parser = move |name: String| parse(&name).map_err(|error| error.to_string());
        StringValueParser::new().try_map(parser).parse_ref(command, arg, value)
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = PossibleValue> + '_>> {
        Some(Box::new(self.names.iter().map(PossibleValue::new)))
    }
}

/// `--rounding` and `--nan`. Each subcommand has its own `--overflow`, since the defaults differ.
#[derive(clap::Args)]
pub struct RuleArgs {
    /// Where a value goes that lies between two of the target's
    #[arg(long, value_name = "RULE", default_value_t)]
    #[arg(value_parser = named::<Rounding>(Rounding::ALL.iter().map(|rule| rule.name())))]
    pub rounding: Rounding,

    /// What becomes of a NaN in the input
    #[arg(long, value_name = "RULE", default_value_t)]
    #[arg(value_parser = named::<Nan>(Nan::ALL.iter().map(|rule| rule.name())))]
    pub nan: Nan,
}

impl RuleArgs {
    /// A converter with these rules.
    pub fn converter(&self) -> Converter {
        Converter::new().rounding(self.rounding).nan(self.nan)
    }
}

/// A backend that exists. Naming one that this CPU lacks is a failure, but not wrong usage.
#[derive(Clone, Copy)]
pub struct BackendName(Result<Backend, Error>);

impl FromStr for BackendName {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        // Scripts unset a variable by leaving it empty.
        match if name.is_empty() { Ok(Backend::best()) } else { Backend::by_name(name) } {
            Err(unknown @ Error::UnknownName { .. }) => Err(unknown),
            known => Ok(Self(known)),
        }
    }
}

impl BackendName {
    /// The backend, if it runs here.
    pub fn get(self) -> Result<Backend, Failure> {
        self.0.map_err(Failure::failed)
    }

    /// Its name, whether or not it runs here.
    pub fn name(self) -> &'static str {
        match self.0 {
            Ok(backend) => backend.name(),
            Err(Error::BackendUnavailable { name, .. }) => name,
            Err(_) => unreachable!("only known names are parsed"),
        }
    }
}

/// `--backend`.
#[derive(clap::Args)]
pub struct BackendArgs {
    /// The instruction set to use; all give the same bits [default: the fastest]
    #[arg(long, value_name = "NAME", env = "HALFCAST_BACKEND", value_parser = backend())]
    backend: Option<BackendName>,
}

impl BackendArgs {
    /// The backend that was asked for, or else the best.
    pub fn get(&self) -> Result<Backend, Failure> {
        self.backend.map_or_else(|| Ok(Backend::best()), BackendName::get)
    }
}
