//! The HTTP client's configuration: its proxy, its trusted certificates and its timeouts.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::unversioned::resolver::DefaultResolver;
use ureq::unversioned::transport::{
    Buffers, ConnectionDetails, Connector, DefaultConnector, NextTimeout, Transport,
};
use ureq::{Agent, Proxy, ProxyProtocol};

use super::error::{FetchError, FetchResult};
use super::url::Url;
use crate::cancel;
use crate::settings::units;

/// The host's root certificates, or the certificates that `SSL_CERT_FILE` and `SSL_CERT_DIR` name.
static ROOT_CERTIFICATES: LazyLock<RootCerts> = LazyLock::new(|| {
    let found = rustls_native_certs::load_native_certs().certs;
    found
        .iter()
        .map(|der| Certificate::from_der(der).to_owned())
        .into()
});

/// Returns an HTTP client for `url`. The client follows no redirect, and treats no HTTP status as
/// an error.
pub fn agent_for(url: &Url) -> FetchResult<Agent> {
    let idle_timeout = units::deadline().map_err(FetchError::permanent)?;
    let trusted = if url.is_secure {
        ROOT_CERTIFICATES.clone()
    } else {
        RootCerts::new_with_certs(&[])
    };
    // Use the `ring` provider although it is deprecated. The provider with post-quantum algorithms
    // would push the launcher's executable over its size limit.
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
        .timeout_resolve(idle_timeout)
        .timeout_connect(idle_timeout)
        .tls_config(tls.build());
    let connector = DefaultConnector::new().chain(IdleTimeoutConnector(idle_timeout));
    Ok(Agent::with_parts(
        config.build(),
        connector,
        DefaultResolver::default(),
    ))
}

/// Returns the proxy for `url`, if the environment names one. As with Docker, a loopback address
/// never goes through a proxy. `HTTP_PROXY` is not read, because the launcher allows plain HTTP
/// only to loopback addresses.
fn proxy_for(url: &Url) -> FetchResult<Option<Proxy>> {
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
        _ => Err(FetchError::permanent(
            "HTTPS_PROXY or ALL_PROXY is not the address of an HTTP proxy",
        )),
    }
}

/// Returns the value of the first of the environment variables `names` that is not empty.
fn variable(names: &[&str]) -> Option<String> {
    names
        .iter()
        .find_map(|name| std::env::var(name).ok().filter(|value| !value.is_empty()))
}

/// Whether an `entry` of `NO_PROXY` names the server of `url`, or one of its parent domains.
fn covers(entry: &str, url: &Url) -> bool {
    let domain = entry.trim_start_matches(['*', '.']).to_lowercase();
    let is_in_domain = |name: &str| name == domain || name.ends_with(&format!(".{domain}"));
    entry == "*"
        || (!domain.is_empty() && (is_in_domain(url.host()) || is_in_domain(&url.authority)))
}

/// A connector for the `ureq` HTTP client that gives each connection an idle timeout. ureq's own
/// timeouts are unsuitable, because they limit a whole download even while its data is arriving
/// steadily.
#[derive(Debug)]
struct IdleTimeoutConnector(Option<Duration>);

/// A connection on which each read and write fails after `idle_timeout` without progress.
#[derive(Debug)]
struct IdleTimeoutTransport {
    inner: Box<dyn Transport>,
    idle_timeout: Option<Duration>,
}

impl Connector<Box<dyn Transport>> for IdleTimeoutConnector {
    type Out = IdleTimeoutTransport;

    fn connect(
        &self,
        _: &ConnectionDetails<'_>,
        inner: Option<Box<dyn Transport>>,
    ) -> Result<Option<IdleTimeoutTransport>, ureq::Error> {
        Ok(inner.map(|inner| IdleTimeoutTransport {
            inner,
            idle_timeout: self.0,
        }))
    }
}

impl IdleTimeoutTransport {
    fn shorten(&self, mut timeout: NextTimeout) -> NextTimeout {
        if let Some(idle_timeout) = self.idle_timeout {
            timeout.after = timeout.after.min(idle_timeout.into());
        }
        timeout
    }
}

impl Transport for IdleTimeoutTransport {
    fn buffers(&mut self) -> &mut dyn Buffers {
        self.inner.buffers()
    }

    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), ureq::Error> {
        self.inner.transmit_output(amount, self.shorten(timeout))
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, ureq::Error> {
        // Wait in short steps, and check between the steps whether the run has been cancelled.
        let mut left = *self.shorten(timeout).after;
        loop {
            cancel::check().map_err(std::io::Error::other)?;
            let step = left.min(cancel::POLL_INTERVAL);
            let after = step.into();
            match self.inner.await_input(NextTimeout { after, ..timeout }) {
                Err(ureq::Error::Timeout(_)) if left > step => left -= step,
                result => return result,
            }
        }
    }

    fn is_open(&mut self) -> bool {
        self.inner.is_open()
    }

    fn is_tls(&self) -> bool {
        self.inner.is_tls()
    }
}
