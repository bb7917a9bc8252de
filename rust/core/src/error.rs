//! Everything that can go wrong in the core.

/// Why a computation gave no result.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// An argument is unusable. The message names it.
    #[error("{0}")]
    Invalid(String),
    /// No candidate bandwidth gives a defined fit at every scored point.
    #[error(
        "No bandwidth gives a defined fit at every scored point, because the pools are too few \
         or too alike. Use a lower degree, a larger trim, or another method."
    )]
    NoBandwidth,
    /// The pools do not determine the curve.
    #[error(
        "The pools do not determine the curve at this degree and bandwidth, because their mixes \
         of covariate values are too alike. Use a lower degree or a larger bandwidth."
    )]
    NotIdentified,
    /// The linear term at this position cannot be told from the curve and the terms before it.
    #[error(
        "Term {} of adjust cannot be told apart from the curve and the terms before it. Leave it \
         out, or use a larger bandwidth.", .0 + 1
    )]
    TermNotIdentified(usize),
    /// Fisher scoring found no solution. The flat coefficient at this position ran off, if any did.
    #[error("The fit did not converge.")]
    NotConverged(Option<usize>),
    /// The caller asked the computation to stop.
    #[error("The computation was interrupted.")]
    Interrupted,
}

/// The result of a computation in the core.
pub type Result<T> = std::result::Result<T, Error>;

/// Fails with [`Error::Invalid`] unless the condition holds.
pub(crate) fn ensure(condition: bool, message: &str) -> Result<()> {
    if condition { Ok(()) } else { Err(Error::Invalid(message.to_owned())) }
}

/// Finds an option by its name.
pub(crate) fn parse<T: Copy>(what: &str, name: &str, options: &[(&str, T)]) -> Result<T> {
    let found = options.iter().find(|(known, _)| *known == name);
    found.map(|&(_, option)| option).ok_or_else(|| {
        let names: Vec<&str> = options.iter().map(|&(known, _)| known).collect();
        Error::Invalid(format!("{what} {name:?} is not known. Choose from {}.", names.join(", ")))
    })
}
