//! What is wrong with a document, and where.

use std::fmt;

/// A reason may quote the document, and ends up in logs and answers.
const MAX_REASON_CHARS: usize = 300;

/// Why a document cannot be read. It displays as one line of text: `line N: why`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    line: Option<usize>,
    element: Option<String>,
    reason: String,
}

impl Error {
    pub(crate) fn new(why: impl fmt::Display) -> Self {
        let printable = |it: char| if it.is_control() { ' ' } else { it };
        let reason = why.to_string().chars().take(MAX_REASON_CHARS).map(printable).collect();
        Self { line: None, element: None, reason }
    }

    pub(crate) fn on_line(line: usize, why: impl fmt::Display) -> Self {
        Self { line: Some(line), ..Self::new(why) }
    }

    /// An error at byte `offset` of `text`.
    pub(crate) fn at(text: &[u8], offset: usize, why: impl fmt::Display) -> Self {
        Self::on_line(1 + text.iter().take(offset).filter(|byte| **byte == b'\n').count(), why)
    }

    pub(crate) fn naming(self, element: String) -> Self {
        Self { element: Some(element).filter(|it| !it.is_empty()), ..self }
    }

    /// The line at fault, from 1. There is none if the fault is the whole file's.
    pub fn line(&self) -> Option<usize> {
        self.line
    }

    /// The element at fault: its path below the root, with dots between levels.
    pub fn element(&self) -> Option<&str> {
        self.element.as_deref()
    }

    /// What is wrong, without the line.
    pub fn reason(&self) -> &str {
        &self.reason
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "line {line}: {}", self.reason),
            None => self.reason.fmt(f),
        }
    }
}

impl std::error::Error for Error {}
