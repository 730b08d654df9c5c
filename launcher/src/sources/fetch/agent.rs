//! How a server is reached: through which proxy, trusting which certificates, and for how long.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::unversioned::resolver::DefaultResolver;
use ureq::unversioned::transport::{
    Buffers, ConnectionDetails, Connector, DefaultConnector, NextTimeout, Transport,
};
use ureq::{Agent, Proxy, ProxyProtocol};

use super::failure::{Failure, Fetched};
use super::url::Url;
use crate::settings::units;

/// The machine's, or those that `SSL_CERT_FILE` and `SSL_CERT_DIR` name.
static TRUSTED: LazyLock<RootCerts> = LazyLock::new(|| {
    let found = rustls_native_certs::load_native_certs().certs;
    found
        .iter()
        .map(|der| Certificate::from_der(der).to_owned())
        .into()
});

/// It follows no redirect, and takes no status for an error.
pub fn agent_for(url: &Url) -> Fetched<Agent> {
    let max_wait = units::deadline().map_err(Failure::lasting)?;
    let trusted = if url.is_secure {
        TRUSTED.clone()
    } else {
        RootCerts::new_with_certs(&[])
    };
    // The provider that has post-quantum algorithms would not fit the launcher's size.
    #[allow(deprecated)]
    let provider = rustls::crypto::ring::default_provider();
    let tls = TlsConfig::builder()
        .root_certs(trusted)
        .unversioned_rustls_crypto_provider(Arc::new(provider));
    let config = Agent::config_builder()
        .http_status_as_error(false)
        .max_redirects(0)
        .user_agent(concat!("sysinit-launcher/", env!("CARGO_PKG_VERSION")))
        .proxy(proxy_for(url)?)
        .timeout_resolve(max_wait)
        .timeout_connect(max_wait)
        .tls_config(tls.build());
    let connector = DefaultConnector::new().chain(Impatience(max_wait));
    Ok(Agent::with_parts(
        config.build(),
        connector,
        DefaultResolver::default(),
    ))
}

/// As with Docker, loopback never goes through a proxy. Nothing else is plain HTTP.
fn proxy_for(url: &Url) -> Fetched<Option<Proxy>> {
    let exceptions = variable(&["no_proxy", "NO_PROXY"]).unwrap_or_default();
    if url.is_loopback() || exceptions.split([',', ' ']).any(|entry| covers(entry, url)) {
        return Ok(None);
    }
    let Some(address) = variable(&["https_proxy", "HTTPS_PROXY", "all_proxy", "ALL_PROXY"]) else {
        return Ok(None);
    };
    match Proxy::new(&address) {
        Ok(proxy) if matches!(proxy.protocol(), ProxyProtocol::Http | ProxyProtocol::Https) => {
            Ok(Some(proxy))
        }
        _ => Err(Failure::lasting(
            "HTTPS_PROXY or ALL_PROXY is not the address of an HTTP proxy",
        )),
    }
}

fn variable(names: &[&str]) -> Option<String> {
    names
        .iter()
        .find_map(|name| std::env::var(name).ok().filter(|value| !value.is_empty()))
}

/// Whether an `entry` of `NO_PROXY` names the server, or a domain that it is in.
fn covers(entry: &str, url: &Url) -> bool {
    let domain = entry.trim_start_matches(['*', '.']).to_lowercase();
    let is_in_domain = |name: &str| name == domain || name.ends_with(&format!(".{domain}"));
    entry == "*"
        || (!domain.is_empty() && (is_in_domain(url.host()) || is_in_domain(&url.authority)))
}

/// Limits each silence of a server. ureq's own limits are on a whole download.
#[derive(Debug)]
struct Impatience(Option<Duration>);

#[derive(Debug)]
struct Impatient {
    inner: Box<dyn Transport>,
    max_wait: Option<Duration>,
}

impl Connector<Box<dyn Transport>> for Impatience {
    type Out = Impatient;

    fn connect(
        &self,
        _: &ConnectionDetails<'_>,
        inner: Option<Box<dyn Transport>>,
    ) -> Result<Option<Impatient>, ureq::Error> {
        Ok(inner.map(|inner| Impatient {
            inner,
            max_wait: self.0,
        }))
    }
}

impl Impatient {
    fn shorten(&self, mut timeout: NextTimeout) -> NextTimeout {
        if let Some(max_wait) = self.max_wait {
            timeout.after = timeout.after.min(max_wait.into());
        }
        timeout
    }
}

impl Transport for Impatient {
    fn buffers(&mut self) -> &mut dyn Buffers {
        self.inner.buffers()
    }

    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), ureq::Error> {
        self.inner.transmit_output(amount, self.shorten(timeout))
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, ureq::Error> {
        self.inner.await_input(self.shorten(timeout))
    }

    fn is_open(&mut self) -> bool {
        self.inner.is_open()
    }

    fn is_tls(&self) -> bool {
        self.inner.is_tls()
    }
}
