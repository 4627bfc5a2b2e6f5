//! Chainable setters for the public data types, which other crates cannot build with a literal.

/// `set` stores a `T`, `into` an `impl Into<T>`, `some` wraps that in `Some`, `names` collects names.
macro_rules! setters {
    ($type:ty { $($(#[$doc:meta])* $shape:ident $method:ident($field:ident $(: $value:ty)?);)* }) => {
        impl $type {
            $(setters!(@$shape $(#[$doc])* $method $field $($value)?);)*
        }
    };
    (@set $(#[$doc:meta])* $method:ident $field:ident $value:ty) => {
        $(#[$doc])*
        #[must_use]
        pub fn $method(mut self, $field: $value) -> Self {
            self.$field = $field;
            self
        }
    };
    (@into $(#[$doc:meta])* $method:ident $field:ident $value:ty) => {
        $(#[$doc])*
        #[must_use]
        pub fn $method(mut self, $field: impl Into<$value>) -> Self {
            self.$field = $field.into();
            self
        }
    };
    (@some $(#[$doc:meta])* $method:ident $field:ident $value:ty) => {
        $(#[$doc])*
        #[must_use]
        pub fn $method(mut self, $field: impl Into<$value>) -> Self {
            self.$field = Some($field.into());
            self
        }
    };
    (@names $(#[$doc:meta])* $method:ident $field:ident) => {
        $(#[$doc])*
        #[must_use]
        pub fn $method(mut self, $field: impl IntoIterator<Item = impl Into<$crate::Name>>) -> Self {
            self.$field = $crate::model::name::names($field).into();
            self
        }
    };
}
