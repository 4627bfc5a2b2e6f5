//! What is known of a value before a check.

use std::fmt;
use std::rc::Rc;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Shape {
    /// Known only when it is evaluated.
    Dyn,
    Null,
    Bool,
    Int,
    Double,
    Text,
    Time,
    Duration,
    List,
    Map,
    /// The subject or the resource, which is null in a check without one.
    Entity,
    Optional,
    Ip,
    Cidr,
}

impl Shape {
    pub(super) fn is_number(self) -> bool {
        matches!(self, Self::Int | Self::Double)
    }

    /// Whether a value of this shape can be one that is wanted.
    pub(super) fn fits(self, wanted: Self) -> bool {
        self == wanted
            || self == Self::Dyn
            || wanted == Self::Dyn
            || (self, wanted) == (Self::Entity, Self::Map)
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Dyn => "dyn",
            Self::Null => "null",
            Self::Bool => "bool",
            Self::Int => "int",
            Self::Double => "double",
            Self::Text => "string",
            Self::Time => "timestamp",
            Self::Duration => "duration",
            Self::List => "list",
            Self::Map => "map",
            Self::Entity => "entity",
            Self::Optional => "optional",
            Self::Ip => "ip",
            Self::Cidr => "cidr",
        }
    }
}

#[derive(Clone)]
pub(super) struct Type {
    pub(super) shape: Shape,
    /// A list's or an optional's item, or a map's key and value. Any that is left out is dynamic.
    parts: Rc<[Type]>,
    depth: u8,
}

impl From<Shape> for Type {
    fn from(shape: Shape) -> Self {
        Self::of(shape, [])
    }
}

impl Type {
    /// Deep types are cut off, since a macro can double one at each step.
    pub(super) fn of<const N: usize>(shape: Shape, parts: [Self; N]) -> Self {
        match parts.iter().map(|part| part.depth + 1).max().unwrap_or(0) {
            5.. => shape.into(),
            depth => Self { shape, parts: parts.into(), depth },
        }
    }

    pub(super) fn part(&self, index: usize) -> Self {
        self.parts.get(index).cloned().unwrap_or_else(|| Shape::Dyn.into())
    }

    /// The type of what is either.
    pub(super) fn or(&self, other: &Self) -> Self {
        match self.parts.len().min(other.parts.len()) {
            _ if self.shape != other.shape => Shape::Dyn.into(),
            0 => self.shape.into(),
            1 => Self::of(self.shape, [self.part(0).or(&other.part(0))]),
            _ => Self::of(self.shape, [0, 1].map(|index| self.part(index).or(&other.part(index)))),
        }
    }

    pub(super) fn of_any(types: impl IntoIterator<Item = Self>) -> Self {
        types.into_iter().reduce(|all, next| all.or(&next)).unwrap_or_else(|| Shape::Dyn.into())
    }

    /// False where `==` would always be false. No attribute ever is the subject or the resource itself.
    pub(super) fn may_equal(&self, other: &Self) -> bool {
        use Shape::{Dyn, Entity, Null};
        match (self.shape, other.shape) {
            (Entity, it) | (it, Entity) => matches!(it, Entity | Null),
            (Dyn, _) | (_, Dyn) => true,
            (left, right) if left != right => left.is_number() && right.is_number(),
            _ => self.parts.iter().zip(&*other.parts).all(|(left, right)| left.may_equal(right)),
        }
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &*self.parts {
            [item] => write!(f, "{}({item})", self.shape.name()),
            [key, value] => write!(f, "{}({key}, {value})", self.shape.name()),
            _ => f.write_str(self.shape.name()),
        }
    }
}
