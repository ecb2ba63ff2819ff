//! Errors that say which file, and what is wrong with it.

use std::path::Path;
use std::{fmt, io};

use serde::{Deserialize, Serialize};

use super::text::printable;

pub(crate) type Result<T> = std::result::Result<T, Error>;

/// What sort of thing went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum ErrorKind {
    /// The OS refused to read or write.
    Io,
    /// The reader of a pipe has gone.
    ClosedPipe,
    /// The file is cut short, malformed, or not what its name says.
    Invalid,
    /// The file is sound, but cannot be converted as asked.
    Unsupported,
    /// The options are wrong, whatever the file.
    Usage,
    /// The output exists.
    Exists,
    /// A value does not fit, under [`OnOverflow::Error`](crate::OnOverflow::Error).
    Overflow,
    /// The watcher asked to stop.
    Cancelled,
}

/// Why a file was not converted.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Error {
    /// What sort of thing went wrong.
    pub kind: ErrorKind,
    /// The file, or nothing for an error in the options.
    pub file: String,
    /// The cause, and what to do.
    pub message: String,
    /// The OS's code, if it gave one.
    pub os_error: Option<i32>,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, file: String::new(), message: message.into(), os_error: None }
    }

    /// Names the file, unless one is named already.
    pub(crate) fn at(mut self, path: &Path) -> Self {
        if self.file.is_empty() {
            self.file = path.display().to_string();
        }
        self
    }

    /// Adds the OS's code for a path that cannot be looked at.
    pub(crate) fn with_code(self, path: &Path) -> Self {
        Self { os_error: path.metadata().err().and_then(|error| error.raw_os_error()), ..self }
    }

    /// Says where in the file the cause lies.
    pub(crate) fn within(mut self, place: impl fmt::Display) -> Self {
        if self.file.is_empty() {
            self.message = format!("{place}: {}", self.message);
        }
        self
    }
}

/// Returns an error of a kind, with a formatted message.
macro_rules! fail {
    ($kind:ident, $($message:tt)*) => {
        return Err($crate::support::Error::new($crate::support::ErrorKind::$kind, format!($($message)*)))
    };
}
pub(crate) use fail;

pub(crate) fn invalid(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Invalid, message)
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        let error = match error.downcast::<Self>() {
            Ok(ours) => return ours,
            Err(error) => error,
        };
        let kind = match error.kind() {
            io::ErrorKind::BrokenPipe => ErrorKind::ClosedPipe,
            io::ErrorKind::UnexpectedEof => {
                return invalid("it ends too soon; the download may be incomplete");
            }
            io::ErrorKind::InvalidData | io::ErrorKind::InvalidInput
                if error.raw_os_error().is_none() =>
            {
                ErrorKind::Invalid
            }
            _ => ErrorKind::Io,
        };
        Self { os_error: error.raw_os_error(), ..Self::new(kind, error.to_string()) }
    }
}

impl From<halfcast::Error> for Error {
    fn from(error: halfcast::Error) -> Self {
        Self::new(ErrorKind::Usage, error.to_string())
    }
}

/// Names the file in the error of a result.
pub(crate) trait At<T> {
    fn at(self, path: &Path) -> Result<T>;
}

impl<T, E: Into<Error>> At<T> for std::result::Result<T, E> {
    fn at(self, path: &Path) -> Result<T> {
        self.map_err(|error| error.into().at(path))
    }
}

/// Control characters are escaped, so the text is safe in a terminal.
impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.file.is_empty() {
            write!(f, "{}: ", printable(&self.file))?;
        }
        f.write_str(&printable(&self.message))
    }
}

impl std::error::Error for Error {}
