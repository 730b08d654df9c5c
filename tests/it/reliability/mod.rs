//! Faults, untrusted guests and generated input.
