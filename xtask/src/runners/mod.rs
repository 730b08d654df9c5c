//! Go and cargo with the launcher as their runner.
