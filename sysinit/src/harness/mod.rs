//! A test harness for code without `std`.
