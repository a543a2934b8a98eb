//! The question that long work asks between its pieces.

use crate::error::Error;

#[derive(Clone, Copy)]
pub(crate) struct Cancel<'a>(pub &'a dyn Fn() -> bool);

impl Cancel<'_> {
    #[cfg(test)]
    pub const NEVER: Cancel<'static> = Cancel(&|| false);

    pub fn check(self) -> Result<(), Error> {
        if self.0() { Err(Error::Cancelled) } else { Ok(()) }
    }
}
