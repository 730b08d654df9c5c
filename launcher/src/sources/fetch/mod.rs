//! Web servers and OCI registries.
//!
//! | File | Does |
//! |---|---|
//! | `web.rs`, `image.rs` | Make an offer of a URL, and of an image |
//! | `registry.rs`, `login.rs`, `credentials.rs` | Speak the OCI distribution specification |
//! | `reference.rs`, `manifest.rs`, `challenge.rs`, `url.rs` | Parse |
//! | `blob.rs`, `digest.rs` | Download into the cache, and check |
//! | `http.rs`, `agent.rs`, `failure.rs` | Make one request, with redirects and retries |

mod agent;
mod blob;
mod challenge;
mod credentials;
mod digest;
mod failure;
mod http;
mod image;
mod login;
pub mod manifest;
mod reference;
mod registry;
mod url;
mod web;

pub use image::image_download;
pub use web::url_download;
