//! The long runs that back the promises in `docs/reliability.md`.
