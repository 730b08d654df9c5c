//! The parsers of untrusted input, as functions of bytes, for property tests and fuzzers.
