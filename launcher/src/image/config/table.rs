//! Flattens nested TOML tables into validated values under dotted keys.

use std::collections::BTreeMap;

use toml::{Table, Value};

use super::schema;
use crate::error::{Error, Result};

/// Validated settings under their full dotted keys, such as `runner.qemu.kvm`. The map is flat so
/// that two sets of settings can be merged by overwriting entries, without recursion.
pub type ConfigValues = BTreeMap<String, Value>;

/// The error text for a key that appears twice in one table, spelt once with `-` and once with `_`.
pub const GIVEN_TWICE: &str = "it is given twice, with `-` and with `_`";

/// Validates `table`, and flattens its nested tables into dotted keys. `origin` says where the
/// table came from, for error messages.
pub fn flatten(table: &Table, origin: &str) -> Result<ConfigValues> {
    let mut values = ConfigValues::new();
    add_section(&mut values, table, "", origin)?;
    Ok(values)
}

/// Adds each entry of `table` to `values`, with `prefix` in front of its key. `prefix` is empty or
/// ends in a dot.
fn add_section(values: &mut ConfigValues, table: &Table, prefix: &str, origin: &str) -> Result<()> {
    let has_free_form_keys = schema::MAPS.contains(&prefix.trim_end_matches('.'));
    for (name, value) in table {
        let key = if has_free_form_keys {
            format!("{prefix}{name}")
        } else {
            format!("{prefix}{}", name.replace('_', "-"))
        };
        let refuse =
            |cause: &str| Error::new("use", format!("`{prefix}{name}` in {origin}"), cause);
        if has_free_form_keys || schema::KEYS.contains(&key.as_str()) {
            schema::check(&key, value).map_err(|cause| refuse(&cause))?;
            if values.insert(key, value.clone()).is_some() {
                return Err(refuse(GIVEN_TWICE));
            }
        } else if schema::sections().contains(&key.as_str()) {
            let section = value
                .as_table()
                .ok_or_else(|| refuse("it must be a table"))?;
            add_section(values, section, &format!("{key}."), origin)?;
        } else {
            let remedy = format!("did you mean `{}`?", schema::suggest(&key));
            return Err(refuse("there is no such key").with_remedy(remedy));
        }
    }
    Ok(())
}
