//! An HTTP server on loopback, whose responses each test supplies.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

/// An HTTP server on loopback that records its requests, and stops on drop.
pub struct MockHttpServer {
    /// The server's address, as `HOST:PORT`.
    pub host: String,
    requests: Arc<Mutex<Vec<String>>>,
    is_closed: Arc<AtomicBool>,
}

impl MockHttpServer {
    /// Starts a server that calls `answer` for each request, with the request's text and the
    /// connection to reply on.
    pub fn start(answer: impl Fn(&str, &mut TcpStream) + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let server = Self {
            host: listener.local_addr().unwrap().to_string(),
            requests: Arc::default(),
            is_closed: Arc::default(),
        };
        let (requests, is_closed) = (server.requests.clone(), server.is_closed.clone());
        let serve = Arc::new(move |mut stream: TcpStream| {
            if let Some(request) = read_request(&stream) {
                requests.lock().unwrap().push(request.clone());
                answer(&request, &mut stream);
            }
        });
        std::thread::spawn(move || {
            for stream in listener
                .incoming()
                .take_while(|_| !is_closed.load(Ordering::SeqCst))
            {
                let serve = serve.clone();
                std::thread::spawn(move || serve(stream.unwrap()));
            }
        });
        server
    }

    /// Starts a server that answers every request with `content`.
    pub fn of_file(content: Vec<u8>) -> Self {
        Self::start(move |_, stream| reply(stream, "200 OK", &content))
    }

    /// Returns the requests that were received since the last call.
    pub fn take_requests(&self) -> Vec<String> {
        std::mem::take(&mut self.requests.lock().unwrap())
    }
}

impl Drop for MockHttpServer {
    fn drop(&mut self) {
        self.is_closed.store(true, Ordering::SeqCst);
        let _ = TcpStream::connect(&self.host);
    }
}

/// Reads one HTTP request with its body. Returns `None` if the client starts a TLS handshake or
/// disconnects.
fn read_request(stream: &TcpStream) -> Option<String> {
    let mut reader = BufReader::new(stream);
    reader
        .fill_buf()
        .ok()?
        .first()
        .filter(|byte| byte.is_ascii_uppercase())?;
    let mut request = String::new();
    while !request.ends_with("\r\n\r\n") {
        reader
            .read_line(&mut request)
            .ok()
            .filter(|&count| count > 0)?;
    }
    let length = request
        .lines()
        .find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
    reader
        .take(length.unwrap_or(0))
        .read_to_string(&mut request)
        .ok()?;
    Some(request)
}

/// Writes an HTTP response. `head` is the status, such as `200 OK`, optionally followed by header
/// lines.
pub fn reply(stream: &mut TcpStream, head: &str, body: &[u8]) {
    let head = format!("HTTP/1.1 {head}\r\nContent-Length: {}\r\n\r\n", body.len());
    let _ = stream.write_all(&[head.as_bytes(), body].concat());
}

pub fn path_of(request: &str) -> &str {
    request.split(' ').nth(1).unwrap()
}
