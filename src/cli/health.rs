//! `bgmp health`, so that an image needs no curl.

use crate::failure::{Code, Result};
use std::io::{Read, Write};
use std::net::{Ipv4Addr, Ipv6Addr, TcpStream, ToSocketAddrs};
use std::time::Duration;

#[derive(clap::Args)]
pub struct Flags {
    /// The address that the service listens on.
    #[arg(long, env = "BGMP_LISTEN", default_value = "127.0.0.1:8080", value_name = "HOST:PORT")]
    listen: String,
}

pub fn run(flags: &Flags) -> Result<()> {
    let ask = || {
        let mut address =
            flags.listen.to_socket_addrs()?.next().ok_or(std::io::ErrorKind::AddrNotAvailable)?;
        if address.ip().is_unspecified() {
            address.set_ip(if address.is_ipv4() {
                Ipv4Addr::LOCALHOST.into()
            } else {
                Ipv6Addr::LOCALHOST.into()
            });
        }
        let (patience, mut status) = (Duration::from_secs(2), [0; 12]);
        let mut stream = TcpStream::connect_timeout(&address, patience)?;
        stream.set_read_timeout(Some(patience))?;
        stream
            .write_all(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n")?;
        stream.read_exact(&mut status)?;
        if status.ends_with(b" 200") {
            Ok(())
        } else {
            Err(std::io::Error::other("it did not answer 200"))
        }
    };
    ask().map_err(|error| {
        Code::Internal.because(format!("{} is not healthy: {error}", flags.listen))
    })
}
