//! Parsing the `WWW-Authenticate` header.

/// One challenge of a `WWW-Authenticate` header: an authentication scheme and its parameters.
#[derive(Debug, Default, PartialEq)]
pub struct AuthChallenge {
    /// The scheme in lower case, such as `basic` or `bearer`.
    pub scheme: String,
    parameters: Vec<(String, String)>,
}

impl AuthChallenge {
    /// Parses the value of one header, which may hold several challenges.
    pub fn list(header: &str) -> Vec<Self> {
        let mut challenges: Vec<Self> = Vec::new();
        for item in items(header) {
            let (name, value) = item.split_once('=').unwrap_or((&item, ""));
            let mut words = name.split_whitespace().map(str::to_lowercase);
            let name = if item.contains('=') {
                words.next_back()
            } else {
                None
            };
            if let Some(scheme) = words.next() {
                challenges.push(Self {
                    scheme,
                    ..Self::default()
                });
            }
            if let (Some(name), Some(challenge)) = (name, challenges.last_mut()) {
                challenge.parameters.push((name, value.trim().into()));
            }
        }
        challenges
    }

    /// Returns the value of the parameter `name`, which must be given in lower case.
    pub fn get(&self, name: &str) -> Option<&str> {
        let (_, value) = self.parameters.iter().find(|(known, _)| known == name)?;
        Some(value)
    }
}

/// Splits `header` at the commas outside quotes, and removes the quotes.
fn items(header: &str) -> Vec<String> {
    let mut items = Vec::new();
    let mut item = String::new();
    let mut is_quoted = false;
    let mut characters = header.chars();
    while let Some(character) = characters.next() {
        match character {
            '"' => is_quoted = !is_quoted,
            '\\' if is_quoted => item.extend(characters.next()),
            ',' if !is_quoted => items.push(std::mem::take(&mut item)),
            _ => item.push(character),
        }
    }
    items.push(item);
    items
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_quoted_value_comes_back() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..1000 {
            let letters =
                (0..rng.usize(..12)).filter_map(|_| rng.choice(['a', '=', ',', '"', '\\', '/']));
            let value: String = letters.collect();
            let quoted = value.replace('\\', "\\\\").replace('"', "\\\"");
            let list = AuthChallenge::list(&format!(
                "Other, Bearer Realm=\"{quoted}\", service=s,Basic realm=r"
            ));
            let schemes: Vec<&str> = list.iter().map(|challenge| &*challenge.scheme).collect();
            assert_eq!(schemes, ["other", "bearer", "basic"]);
            assert_eq!(
                [list[1].get("realm"), list[1].get("service")],
                [Some(&*value), Some("s")]
            );
        }
    }
}
