//! Tests that keep the wire format from changing.

mod release;
mod round_trip;
