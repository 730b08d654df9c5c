//! The macros that generate a frame's encoder and decoder from one definition.

/// Defines frames. `struct Name = KIND { fields }` becomes a struct with public fields, and its
/// [`Frame`](super::framing::Frame) implementation. The fields are encoded in the order in which
/// they are listed.
macro_rules! frames {
    ($(
        $(#[$doc:meta])*
        struct $name:ident $(<$lifetime:lifetime>)? = $kind:literal {
            $($(#[$field_doc:meta])* $field:ident: $type:ty,)*
        }
    )*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub struct $name $(<$lifetime>)? {
            $($(#[$field_doc])* pub $field: $type,)*
        }

        // A frame without fields has no use for the payload or the sink.
        #[allow(unused_variables, unused_mut)]
        impl<'a> Frame<'a> for $name $(<$lifetime>)? {
            const KIND: u8 = $kind;

            fn read_payload(mut payload: &'a [u8]) -> Self {
                Self { $($field: Field::read(&mut payload),)* }
            }

            fn write_payload(&self, sink: Sink<'_>) {
                $(self.$field.write(sink);)*
            }
        }
    )*};
}

/// Defines the enum of all frames that one side receives. Each variant is named after its frame.
macro_rules! direction {
    (
        $(#[$doc:meta])*
        enum $name:ident { $($frame:ident $(<$lifetime:lifetime>)?,)* }
    ) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $name<'a> {
            $(
                #[doc = concat!("See [`", stringify!($frame), "`].")]
                $frame($frame $(<$lifetime>)?),
            )*
            /// A frame of an unknown kind from [`FIRST_OPTIONAL`] up, which the receiver skips.
            Optional(u8),
            /// A frame of an unknown kind below [`FIRST_OPTIONAL`], which is a protocol error.
            Unknown(u8),
        }

        impl<'a> $name<'a> {
            /// Decodes a frame that [`split`](super::split) has returned.
            pub fn read(kind: u8, payload: &'a [u8]) -> Self {
                match kind {
                    $($frame::KIND => Self::$frame($frame::read_payload(payload)),)*
                    FIRST_OPTIONAL.. => Self::Optional(kind),
                    _ => Self::Unknown(kind),
                }
            }

            /// The first byte of the frame's header.
            pub fn kind(&self) -> u8 {
                match self {
                    $(Self::$frame(_) => $frame::KIND,)*
                    Self::Optional(kind) | Self::Unknown(kind) => *kind,
                }
            }
        }
    };
}

/// Defines a struct of booleans that is encoded as one `u32`. `name = VALUE` gives a flag's bit
/// mask.
macro_rules! flags {
    (
        $(#[$doc:meta])*
        struct $name:ident { $($(#[$flag_doc:meta])* $flag:ident = $bit:literal,)* }
    ) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        pub struct $name {
            $($(#[$flag_doc])* pub $flag: bool,)*
        }

        impl Field<'_> for $name {
            fn read(payload: &mut &[u8]) -> Self {
                let bits = u32::read(payload);
                Self { $($flag: bits & $bit != 0,)* }
            }

            fn write(&self, sink: Sink<'_>) {
                let mut bits: u32 = 0;
                $(if self.$flag { bits |= $bit; })*
                bits.write(sink);
            }
        }
    };
}

pub(super) use {direction, flags, frames};
