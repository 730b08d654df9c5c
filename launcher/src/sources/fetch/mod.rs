//! Downloading from web servers and OCI registries.
//!
//! | Files | Purpose |
//! |---|---|
//! | `web.rs`, `image.rs` | Resolve a URL or an image reference to a `LazyDownload` |
//! | `registry.rs`, `login.rs`, `credentials.rs` | Implement the OCI distribution specification |
//! | `reference.rs`, `manifest.rs`, `challenge.rs`, `url.rs` | Parse names, documents and headers |
//! | `blob.rs`, `digest.rs` | Download into the cache, and verify digests |
//! | `http.rs`, `agent.rs`, `error.rs` | Make one request, with redirects and retries |

mod agent;
mod blob;
mod challenge;
mod credentials;
mod digest;
mod error;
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
