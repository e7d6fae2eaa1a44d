//! Values that each participant has, and that are seldom read.

use std::marker::PhantomData;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::codec;

/// A value that is kept in its encoded form, and decoded for each use. An IPv4 address and port then
/// take 8 bytes in place of 32, and a field that is absent takes one.
pub struct Packed<T>(Box<[u8]>, PhantomData<T>);

impl<T: Serialize + DeserializeOwned> Packed<T> {
    /// It panics if `value` is over [`codec::MAX_PART_BYTES`].
    pub fn new(value: &T) -> Self {
        Self(Vec::from(codec::encode(value).expect("it is bounded")).into(), PhantomData)
    }

    /// A copy of the value.
    pub fn get(&self) -> T {
        codec::decode(&self.0).expect("this process has encoded it")
    }

    /// Changes the value.
    pub fn edit<R>(&mut self, change: impl FnOnce(&mut T) -> R) -> R {
        let mut value = self.get();
        let result = change(&mut value);
        *self = Self::new(&value);
        result
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::Transport;

    #[test]
    fn it_is_a_fraction_of_the_value_and_gives_all_of_it_back() {
        let mut transport =
            Transport { floor: "192.0.2.1:41002".parse().ok(), ..Default::default() };
        let mut packed = Packed::new(&transport);
        assert!(packed.0.len() < size_of::<Transport>() / 4);

        transport.media = "[2001:db8::1]:41000".parse().ok();
        packed.edit(|it| it.media = transport.media);
        assert_eq!(packed.get(), transport);
    }
}
